"""The last pose of a noisy history, with the bone lengths that the whole history shows."""

import numpy as np

from mp_jax.body import parts
from mp_jax.body.rotations import normalised
from mp_jax.body.skeleton import SIDES, Skeleton

_NOISY = 0.005  # Metres. Limbs whose lengths jitter by so much get all of the correction.
_RECENT = 8  # Frames. The trunk and the shoulders really do change in length, so only these count for them.


def steadied(history: np.ndarray, skeleton: Skeleton) -> np.ndarray:
    """[joint, 3]. Directions stay as they are, and a rigid rig's pose does not change."""
    limbs = np.array([parts.segments(history, skeleton, limb) for limb in parts.LIMBS])
    share = min(np.median(np.linalg.norm(limbs, axis=-1).std(axis=-1)) / _NOISY, 1)

    def growth(bone: np.ndarray) -> np.ndarray:
        lengths = np.linalg.norm(bone, axis=-1)
        return share * (np.median(lengths) - lengths[-1]) * normalised(bone[-1])

    hips = growth(parts.leftward(history, skeleton, "hip"))
    shoulders = growth(parts.leftward(history[-_RECENT:], skeleton, "shoulder"))
    trunk = growth(parts.trunk(history[-_RECENT:], skeleton))
    moves = np.zeros_like(history[-1])  # Each joint's move takes all that hangs on it along.
    for side, half in zip(SIDES, (0.5, -0.5), strict=True):
        moves[skeleton.joint(f"{side}_hip")] = half * hips
        moves[skeleton.joint(f"{side}_shoulder")] = trunk + half * shoulders
    for limb, segments in zip(parts.LIMBS, limbs, strict=True):
        for role, segment in zip(limb[1:], segments, strict=True):
            moves[skeleton.joint(role)] = growth(segment)
    return history[-1] + skeleton.ancestry @ moves
