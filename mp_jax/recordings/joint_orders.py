"""The joint orders of common data sets and pose estimators, for files that hold bare coordinates."""

from typing import NamedTuple

from mp_jax.body import rigs
from mp_jax.body.skeleton import Skeleton


class JointOrder(NamedTuple):
    """Names in file order, and the skeleton where the source defines one. Otherwise the names give it."""

    names: tuple[str, ...]
    skeleton: Skeleton | None = None


def _of(skeleton: Skeleton, count: int | None = None) -> JointOrder:
    kept = Skeleton(skeleton.names[:count], skeleton.parents[:count], skeleton.roles, skeleton.bridged)
    return JointOrder(kept.names, kept)


def _pairs(names: str) -> tuple[str, ...]:
    return tuple(f"{side}_{name}" for name in names.split() for side in ("left", "right"))


def _sides(names: str) -> tuple[str, ...]:
    return tuple(f"{side}_{name}" for side in ("left", "right") for name in names.split())


_KINECT_NAMES = (
    *("pelvis", "spine", "neck", "head"),
    *_sides("shoulder elbow wrist hand"),
    *_sides("hip knee ankle foot"),
    "thorax",
    *_sides("hand_tip thumb"),
)
_KINECT_PARENTS = (-1, 0, 20, 2, 20, 4, 5, 6, 20, 8, 9, 10, 0, 12, 13, 14, 0, 16, 17, 18, 1, 7, 6, 11, 10)

JOINT_ORDERS = {
    "h36m17": _of(rigs.H36M_17),
    "h36m32": _of(rigs.H36M_32),
    "humaneva15": _of(rigs.HUMANEVA_15),
    "body15": _of(rigs.BODY_15),
    "cmu38": _of(rigs.CMU_38),
    "smpl22": _of(rigs.SMPL_24, 22),
    "smpl24": _of(rigs.SMPL_24),
    "kinect25": _of(Skeleton.from_rows(list(zip(_KINECT_NAMES, _KINECT_PARENTS, strict=True)))),
    "coco17": JointOrder(("nose", *_pairs("eye ear shoulder elbow wrist hip knee ankle"))),
    "mediapipe33": JointOrder(
        (
            "nose",
            *_sides("eye_inner eye eye_outer"),
            *_pairs("ear mouth shoulder elbow wrist pinky index thumb hip knee ankle heel foot_index"),
        )
    ),
}
