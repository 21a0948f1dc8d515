"""What a reader finds in a file before anything is guessed, and the limits that all readers keep."""

import dataclasses
from typing import NamedTuple

import numpy as np

from mp_jax.errors import InputError
from mp_jax.formats.bvh import Bvh

MAX_BYTES = 1 << 30
MAX_JOINTS = 1024
MAX_DEPTH = 128
MAX_POINTS = 50_000_000  # Frames times joints.
MAX_COORDINATE = 1e12
FPS_RANGE = (1, 10_000)


class Times(NamedTuple):
    """When each row was recorded."""

    ticks: np.ndarray
    seconds: float | None  # The length of one tick, if the file says it.
    source: str  # Where they stand, in words.


@dataclasses.dataclass(frozen=True, eq=False)
class Clip:
    """Positions [time, joint, 3] in the file's own unit and axes, NaN where missing, and what else it states.

    Attributes:
        fps_source: Where the file gives its rate, in words.
        start: The time of the first frame on the file's clock, in seconds.
        optional: Joints that are kept only if they play a role.
        frames: Each row's frame number. These rise, or else `times` do.
        bvh: The hierarchy and channels that the positions come from.
    """

    positions: np.ndarray
    names: tuple[str, ...] | None = None
    parents: tuple[int, ...] | None = None
    fps: float | None = None
    fps_source: str = ""
    unit: str | None = None
    start: float = 0.0
    optional: tuple[int, ...] = ()
    frames: np.ndarray | None = None
    times: Times | None = None
    bvh: Bvh | None = None


def check_size(frames: int, joints: int) -> None:
    if joints > MAX_JOINTS:
        raise InputError(f"more than {MAX_JOINTS} joints, which is the limit. Export one person's body alone.")
    if frames * joints > MAX_POINTS:
        raise InputError(
            f"{frames:,} frames of {joints} joints are past the limit of {MAX_POINTS:,} points. "
            "Cut the clip into parts."
        )
