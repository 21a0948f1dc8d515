"""Stands a body on a level floor, and gives it back a path that the file has lost."""

import math

import numpy as np

from mp_jax.body import parts
from mp_jax.body.rotations import swing
from mp_jax.body.skeleton import Skeleton
from mp_jax.errors import warn
from mp_jax.recordings import frames, levelling, measure, travel
from mp_jax.recordings.recording import Guess

_SUSPECT = 14.0  # Degrees. A body that leans further, on what seems a level floor, gets a warning.


def choose_tilt(
    poses: np.ndarray, skeleton: Skeleton, fps: float, given: bool | None, settled: str, label: str
) -> tuple[np.ndarray, Guess]:
    """The rotation that levels `poses`, whose Z is the axis nearest to up. `settled` is a reason not to look."""

    def unturned(reason: str) -> tuple[np.ndarray, Guess]:
        return np.eye(3), Guess("tilt", "none", reason, "--level, --no-level")

    if given is False or (settled and not given):
        return unturned("given" if given is False else settled)
    tilt = levelling.find_tilt(poses, skeleton, fps, travels=not travel.pinned_axes(poses, skeleton))
    sample = frames.sample(poses)
    if tilt is None:
        lean = _lean(skeleton, sample)
        if 2 * _SUSPECT < lean < 60 and not _seems_level(skeleton, sample, sample):
            warn(
                f"{label}: the body leans {lean:.0f}° at its straightest. If the camera was tilted, give --up as a vector."
            )
        return unturned("the feet and the body show none")
    turn = swing(tilt.up, np.array([0.0, 0.0, 1.0]))
    if not given and measure.lies_on_floor(skeleton, sample):
        return unturned("the person may be lying down")
    if not (given or tilt.by_feet) and _seems_level(skeleton, sample, sample @ turn.T):
        if tilt.degrees > _SUSPECT:
            warn(f"{label}: the body leans {tilt.degrees:.0f}° throughout. If the camera was tilted, pass --level.")
        return unturned(f"the body leans {tilt.degrees:.0f}°, but on a floor near zero")
    evidence = "the feet and the body show" if tilt.by_feet else "the body's balance shows"
    warn(f"{label}: {evidence} a camera tilted by {tilt.degrees:.0f}°, so it is levelled. See --up and --no-level.")
    return turn, Guess("tilt", f"{tilt.degrees:.1f}°", f"{evidence} it", "--up X,Y,Z, --no-level")


def _lean(skeleton: Skeleton, poses: np.ndarray) -> float:
    """Degrees, in the fifth of the frames in which the body is longest."""
    lengths = np.linalg.norm(
        parts.middle(poses, skeleton, "shoulder") - parts.middle(poses, skeleton, "ankle"), axis=-1
    )
    scores = measure.uprightness(skeleton, poses[lengths >= np.quantile(lengths, 0.8)])
    return math.degrees(math.atan2(math.hypot(scores["x"], scores["y"]), scores["z"]))


def _seems_level(skeleton: Skeleton, poses: np.ndarray, levelled: np.ndarray) -> bool:
    """A floor near zero is the mark of a calibrated room, unless levelling is what brings it to zero."""
    lowest = np.median(poses[:, list(skeleton.roles.values()), 2].min(axis=1))
    before, after = ("z" in measure.floor_axes(skeleton, own) for own in (poses, levelled))
    return before or (abs(lowest) < 0.35 and not after)


def choose_path(
    poses: np.ndarray, filled: np.ndarray, skeleton: Skeleton, fps: float, given: bool | None, label: str
) -> tuple[np.ndarray | None, Guess]:
    """What to add to each frame of `poses` [time, 3], or None if the file's own path stands."""
    pinned = travel.pinned_axes(poses, skeleton)
    flag = "--recover-path, --no-recover-path"
    if not (pinned if given is None else given):
        return None, Guess("path", "the file's own", "the pelvis is not pinned" if given is None else "given", flag)
    if given is None:
        warn(
            f"{label}: the pelvis is pinned in place, so the path is lost. It is recovered from the planted foot, "
            "which misses jumps and slides. See --no-recover-path."
        )
    measured = np.where(filled[..., None], np.nan, poses)  # A gap was filled from later frames too.
    path = travel.recovered_path(measured, skeleton, np.arange(len(poses)) / fps, height=pinned == 3)
    return path, Guess("path", "recovered", "the pelvis is pinned" if given is None else "given", flag)
