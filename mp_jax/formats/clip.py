"""What a reader finds in a file before anything is guessed, and the limits that all readers keep."""

import dataclasses

import numpy as np

from mp_jax.errors import InputError

MAX_BYTES = 1 << 30
MAX_JOINTS = 1024
MAX_DEPTH = 128
MAX_POINTS = 50_000_000  # Frames times joints.
MAX_COORDINATE = 1e12
FPS_RANGE = (1, 10_000)


@dataclasses.dataclass(frozen=True, eq=False)
class Clip:
    """Positions [time, joint, 3] in the file's own unit and axes, NaN where missing, and what else it states.

    Attributes:
        fps_source: Where the file gives its rate, in words.
        start: The time of the first frame on the file's clock, in seconds.
        optional: Joints that are kept only if they play a role.
    """

    positions: np.ndarray
    names: tuple[str, ...] | None = None
    parents: tuple[int, ...] | None = None
    fps: float | None = None
    fps_source: str = ""
    unit: str | None = None
    start: float = 0.0
    optional: tuple[int, ...] = ()


def check_size(frames: int, joints: int) -> None:
    if joints > MAX_JOINTS:
        raise InputError(f"more than {MAX_JOINTS} joints, which is the limit. Export one person's body alone.")
    if frames * joints > MAX_POINTS:
        raise InputError(
            f"{frames:,} frames of {joints} joints are past the limit of {MAX_POINTS:,} points. "
            "Cut the clip into parts."
        )


def tidy_rate(fps: float, tolerance: float = 2e-4) -> float:
    """The whole rate that a rounded frame time stands for, or else `fps`."""
    return float(round(fps)) if np.isfinite(fps) and abs(fps - round(fps)) <= tolerance * fps else fps
