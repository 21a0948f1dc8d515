"""HumanEva-I."""

from mp_jax.body import rigs

from .takes import TakesBuilder


class Humaneva(TakesBuilder):
    """HumanEva-I joint positions: 15 joints at 60 Hz."""

    skeleton = rigs.HUMANEVA_15
    fps = 60.0
    file_name = "data_3d_humaneva15.npz"
    where_to_get = (
        "HumanEva-I needs a licence from http://humaneva.is.tue.mpg.de; "
        "VideoPose3D's DATASETS.md shows how to make data_3d_humaneva15.npz from it."
    )
    subjects = {  # noqa: RUF012
        "Train/S1": ("train", 9),
        "Train/S2": ("train", 13),
        "Train/S3": ("train", 13),
        "Validate/S1": ("test", 11),
        "Validate/S2": ("test", 21),
        "Validate/S3": ("test", 10),
    }

    def action(self, take: str) -> str:
        return take.split(" ")[0].lower()


BUILDER = Humaneva
