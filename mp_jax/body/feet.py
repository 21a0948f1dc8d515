"""Keeps a forecast's feet planted and above the floor, on the user's own rig.

`plan_footing` decides where the ankles and toes go. `step_onto` then bends the legs and turns the feet to get there.
"""

from typing import NamedTuple

import numpy as np

from mp_jax.body import parts
from mp_jax.body.floor import floor_ahead
from mp_jax.body.rotations import dot, normalised, perpendicular, rotate, swing
from mp_jax.body.skeleton import SIDES, Skeleton

_RESTING = (0.25, 0.7)  # Metres a second. A foot is planted below the first, and free above the second.
_LIFTED = (0.06, 0.14)  # The same for its height, in metres.
_MOST_HELD = 0.1  # Metres from where the model put a foot. Beyond that it gives way.
_CATCH_UP = 10.0  # How fast, per second, a free foot makes up for having been held.
_LOOSE = 0.004  # Metres of a leg's reach that are let go, since near straight they would throw the knee about.
_SHINS = [upper + 1 for upper in parts.UPPER_PARTS[:2]]


class Ground(NamedTuple):
    """What a history shows of the floor.

    Attributes:
        floor: [time] of the future: the least height of an ankle.
        toes: [side, 3], from the ankle to the tip of the foot in the last pose. Zero if the rig has no feet.
        flat: [side]: the height of a toe over that floor when its foot is down, which is mostly negative.
    """

    floor: np.ndarray
    toes: np.ndarray
    flat: np.ndarray


class Footing(NamedTuple):
    """Where the ankles go, and where each foot points. Both are [sample, time, side, 3]."""

    ankles: np.ndarray
    toes: np.ndarray


def _sides(poses: np.ndarray, skeleton: Skeleton, role: str) -> np.ndarray:
    return poses[..., [skeleton.joint(f"{side}_{role}") for side in SIDES], :]


def survey(history: np.ndarray, skeleton: Skeleton, fps: float, frames: int) -> Ground:
    """`history` has the model's whole length, and `skeleton` whatever points the rig has beyond its ankles."""
    floor = floor_ahead(history[:, list(skeleton.roles.values()), 2].T, fps, frames)
    toes, flat = np.zeros((2, 3)), np.zeros(2)
    for index, side in enumerate(SIDES):
        ankle = skeleton.joint(f"{side}_ankle")
        foot = history[:, skeleton.ancestry[:, ankle]] - history[:, [ankle]]
        tip = foot[:, np.median(np.linalg.norm(foot, axis=-1), axis=0).argmax()]
        heights = history[:, ankle, 2]
        down = heights < heights.min() + 0.02
        toes[index], flat[index] = tip[-1], np.median(heights[down] + tip[down, 2]) - floor[0]
    # A foot that never came down takes the other's level.
    return Ground(floor, toes, np.where(flat > flat.min() + 0.04, flat.min(), flat))


def _ramp(values: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """1 below the first limit, falling smoothly to 0 at the second."""
    share = np.clip((limits[1] - values) / (limits[1] - limits[0]), 0, 1)
    return share * share * (3 - 2 * share)


def plan_footing(poses: np.ndarray, turns: np.ndarray, skeleton: Skeleton, ground: Ground, fps: float) -> Footing:
    """From futures as the model has them: `poses` [sample, time, joint, 3] and their parts' `turns`."""
    ankles = _sides(poses, skeleton, "ankle")
    # The first frame may undo the last one's noise, so it is no step.
    steps = np.diff(ankles, axis=1, prepend=ankles[:, :1])
    speeds = fps * np.linalg.norm(steps, axis=-1)
    speeds[:, 0] = speeds[:, min(1, speeds.shape[1] - 1)]
    heights = ankles[..., 2]
    planted = _ramp(speeds, _RESTING) * _ramp(heights - heights.min(axis=-1, keepdims=True), _LIFTED)

    held = np.zeros_like(ankles)
    for time in range(1, ankles.shape[1]):
        grip = planted[:, time, :, None]
        offset = held[:, time - 1] * np.exp(-_CATCH_UP / fps * (1 - grip)) - grip * steps[:, time] * (1, 1, 0)
        held[:, time] = offset * _MOST_HELD / np.maximum(np.linalg.norm(offset, axis=-1, keepdims=True), _MOST_HELD)
    ankles = ankles + held
    ankles[..., 2] = np.maximum(heights, ground.floor[:, None])

    over = ankles[..., 2] - ground.floor[:, None]
    carried = rotate(turns[:, :, _SHINS], ground.toes)
    return Footing(ankles, _pointing(carried, planted * _ramp(over, _LIFTED), ground.flat - over, ground.toes, fps))


def _pointing(carried: np.ndarray, down: np.ndarray, lowest: np.ndarray, start: np.ndarray, fps: float) -> np.ndarray:
    """A free foot turns with its shin. One that is down lies on the floor, and hardly turns."""
    wanted = carried.copy()
    wanted[..., 2] += down * (lowest - carried[..., 2])
    lags = (down[..., None] * (0.97, 0.97, 0.5)) ** (30 / fps)
    toes, toe = np.empty_like(wanted), start
    for time in range(wanted.shape[1]):
        toes[:, time] = toe = wanted[:, time] + lags[:, time] * (toe - wanted[:, time])
    length = np.linalg.norm(start, axis=-1)
    rise = np.clip(np.maximum(toes[..., 2], np.minimum(lowest, np.maximum(start[:, 2], 0))), -length, length)
    level = normalised(toes[..., :2]) * np.sqrt(length**2 - rise**2)[..., None]
    return np.concatenate([level, rise[..., None]], axis=-1)


def step_onto(
    footing: Footing, poses: np.ndarray, turns: np.ndarray, skeleton: Skeleton, ground: Ground
) -> tuple[np.ndarray, np.ndarray]:
    """Turns for all parts and both feet, and how far the body must sink [sample, time, 3] for its legs to reach."""
    hips, knees, ankles = (_sides(poses, skeleton, role) for role in parts.LEG)
    thighs, shins = knees - hips, ankles - knees
    upper, lower, now = (np.linalg.norm(bone, axis=-1) for bone in (thighs, shins, ankles - hips))

    wanted = footing.ankles - hips
    short = np.linalg.norm(wanted, axis=-1) - (upper + lower)
    sink = (np.clip(short, 0, 0.03) * np.maximum(-normalised(wanted)[..., 2], 0)).max(axis=-1)[..., None] * (0, 0, -1)
    wanted -= sink[:, :, None]
    reach = np.linalg.norm(wanted, axis=-1)
    reach = np.clip(np.clip(now, reach - _LOOSE, reach + _LOOSE), np.abs(upper - lower) + 1e-6, upper + lower)

    # The whole leg swings toward its place, and then folds in its own plane. A straight knee folds forwards.
    whole, axis = swing(ankles - hips, wanted), normalised(wanted)
    thighs, shins = rotate(whole, thighs), rotate(whole, shins)
    forward = np.cross(parts.leftward(poses, skeleton, "hip")[:, :, None], -axis)
    out = perpendicular(axis, thighs - dot(thighs, axis)[..., None] * axis + 0.002 * normalised(forward))
    along = (reach**2 + upper**2 - lower**2) / (2 * reach)
    knee = along[..., None] * axis + np.sqrt(np.maximum(upper**2 - along**2, 0))[..., None] * out

    turns = turns.copy()
    thigh_parts = list(parts.UPPER_PARTS[:2])
    turns[:, :, thigh_parts] = swing(thighs, knee) @ whole @ turns[:, :, thigh_parts]
    turns[:, :, _SHINS] = feet = swing(shins, reach[..., None] * axis - knee) @ whole @ turns[:, :, _SHINS]
    if np.linalg.norm(ground.toes, axis=-1).min() > 0.02:
        feet = swing(rotate(feet, ground.toes), footing.toes) @ feet
    return np.concatenate([turns, feet], axis=2), sink
