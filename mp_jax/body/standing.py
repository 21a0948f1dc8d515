"""A standing adult on each skeleton that can be used without its data set. It faces +X; +Y is its left."""

import numpy as np

from mp_jax.body import rigs
from mp_jax.body.skeleton import Skeleton

_Bones = dict[str, tuple[float, float, float]]

# From each joint's parent to the joint, in metres. The right side mirrors the left.
_H36M: _Bones = {
    "hip": (0, 0.133, 0),
    "knee": (0, 0, -0.443),
    "ankle": (0, 0, -0.454),
    "toe": (0.163, 0, 0),
    "toe_end": (0.075, 0, 0),
    "spine": (0, 0, 0.233),
    "thorax": (0, 0, 0.257),
    "collar": (0, 0, 0.257),
    "neck": (0.07, 0, 0.099),
    "head": (-0.04, 0, 0.108),
    "shoulder": (0, 0.142, -0.051),
    "elbow": (0, 0.04, -0.276),
    "wrist": (0.06, 0, -0.244),
    "thumb_end": (0.1, 0, 0),
    "hand": (0.024, 0, -0.097),
}
_HUMANEVA: _Bones = {
    "thorax": (0, 0, 0.47),
    "head": (-0.03, 0, 0.31),
    "hip": (0.05, 0.05, -0.01),
    "knee": (-0.05, 0.05, -0.4),
    "ankle": (-0.03, 0.01, -0.39),
    "shoulder": (-0.02, 0.18, -0.03),
    "elbow": (0, 0.04, -0.3),
    "wrist": (0.07, 0, -0.27),
}
_BODY: _Bones = {
    "thorax": (0, 0, 0.38),
    "head": (0.01, 0, 0.18),
    "hip": (0, 0.09, -0.08),
    "knee": (0, 0.01, -0.41),
    "ankle": (0, 0, -0.42),
    "shoulder": (0, 0.18, 0),
    "elbow": (0, 0.04, -0.28),
    "wrist": (0.05, 0, -0.21),
}
_BONES = {rigs.H36M_17: _H36M, rigs.H36M_32: _H36M, rigs.HUMANEVA_15: _HUMANEVA, rigs.BODY_15: _BODY}


def standing_pose(skeleton: Skeleton) -> np.ndarray:
    """Positions [joint, 3] with the root at the origin."""
    bones = np.array(
        [
            np.multiply(
                _BONES[skeleton].get(name.removeprefix("left_").removeprefix("right_"), (0, 0, 0)),
                (1, -1, 1) if name.startswith("right_") else 1,
            )
            for name in skeleton.names
        ]
    )
    return (skeleton.ancestry @ bones).astype(np.float32)
