"""Human3.6M, as joint positions."""

from mp_jax.body import rigs

from .takes import TakesBuilder

# The subjects' files do not agree on what these actions are called.
_ACTIONS = {"photo": "takingphoto", "walkdog": "walkingdog", "walktogether": "walkingtogether"}


class H36m(TakesBuilder):
    """Human3.6M joint positions: 32 joints at 50 Hz."""

    skeleton = rigs.H36M_32
    fps = 50.0
    file_name = "data_3d_h36m.npz"
    where_to_get = (
        "Human3.6M needs a licence from http://vision.imar.ro/human3.6m; "
        "VideoPose3D's DATASETS.md shows how to make data_3d_h36m.npz from it."
    )
    # The usual file lacks S11's `Directions`, whose video is corrupt.
    subjects = {  # noqa: RUF012
        **dict.fromkeys(("S1", "S5", "S6", "S7", "S8"), ("train", 30)),
        "S9": ("test", 30),
        "S11": ("test", 29),
    }

    def action(self, take: str) -> str:
        action = take.split(" ")[0].lower()
        return _ACTIONS.get(action, action)


BUILDER = H36m
