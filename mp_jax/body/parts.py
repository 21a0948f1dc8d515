"""A body as twelve rigid parts, placed by what all rigs agree on: hips, shoulders and limb directions."""

import numpy as np

from mp_jax.body.rotations import dot, frame, normalised, rotate, swing
from mp_jax.body.skeleton import SIDES, Skeleton

LEG: tuple[str, ...] = ("hip", "knee", "ankle")
ARM: tuple[str, ...] = ("shoulder", "elbow", "wrist")
LIMBS = tuple(tuple(f"{side}_{role}" for role in limb) for limb in (LEG, ARM) for side in SIDES)
PELVIS, TRUNK, CHEST, HEAD = range(4)
UPPER_PARTS = (4, 6, 8, 10)  # One for each of `LIMBS`. The lower part comes next.
FEET = (12, 13)  # Parts of their own only where feet are planted. Otherwise they turn with the shins.

_STRAIGHT = 0.15  # The sine of the bend below which a limb does not show where its hinge lies.


def middle(poses: np.ndarray, skeleton: Skeleton, role: str) -> np.ndarray:
    """The point between the left and the right `role`."""
    return (poses[..., skeleton.joint(f"left_{role}"), :] + poses[..., skeleton.joint(f"right_{role}"), :]) / 2


def leftward(poses: np.ndarray, skeleton: Skeleton, role: str) -> np.ndarray:
    """From the right `role` to the left one."""
    return poses[..., skeleton.joint(f"left_{role}"), :] - poses[..., skeleton.joint(f"right_{role}"), :]


def trunk(poses: np.ndarray, skeleton: Skeleton) -> np.ndarray:
    """From between the hips to between the shoulders."""
    return middle(poses, skeleton, "shoulder") - middle(poses, skeleton, "hip")


def segments(poses: np.ndarray, skeleton: Skeleton, limb: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The upper and the lower segment of one of `LIMBS`."""
    start, hinge, end = (poses[..., skeleton.joint(role), :] for role in limb)
    return hinge - start, end - hinge


def leg_length(poses: np.ndarray, skeleton: Skeleton) -> float:
    """Thigh plus shin: the measure of a body's size."""
    legs = np.array([segments(poses, skeleton, limb) for limb in LIMBS[:2]])
    lengths = np.linalg.norm(legs, axis=-1).sum(axis=1).mean(axis=0)
    return float(np.median(lengths))


def joint_parts(skeleton: Skeleton, feet: bool = False) -> np.ndarray:
    """The part that each joint turns with. A joint with no role of its own goes with its parent."""
    above = {role: skeleton.ancestry[joint] for role, joint in skeleton.roles.items()}
    hips, shoulders = above["left_hip"] | above["right_hip"], above["left_shoulder"] | above["right_shoulder"]
    parts = np.full(len(skeleton), -1)
    parts[above.get("head", [])] = HEAD
    parts[shoulders] = CHEST
    parts[above["left_shoulder"] & above["right_shoulder"]] = TRUNK
    parts[skeleton.joint("thorax")] = CHEST
    parts[hips] = PELVIS
    for limb, upper in zip(LIMBS, UPPER_PARTS, strict=True):
        parts[[skeleton.joint(role) for role in limb[:2]]] = upper, upper + 1
    if feet:
        parts[[skeleton.joint(f"{side}_ankle") for side in SIDES]] = FEET
    for joint in skeleton.order:
        if parts[joint] < 0:
            parts[joint] = parts[skeleton.parents[joint]]
    return parts


def bone_parts(skeleton: Skeleton, feet: bool = False) -> np.ndarray:
    """The part that the bone into each joint turns with, where bones from one joint may turn apart."""
    parts = joint_parts(skeleton, feet)
    bones = parts[list(skeleton.parents)]
    bones[(bones == PELVIS) & np.isin(parts, (TRUNK, CHEST))] = TRUNK
    bones[parts == HEAD] = HEAD
    return bones


def part_frames(poses: np.ndarray, skeleton: Skeleton) -> np.ndarray:
    """[..., joint, 3] -> [..., part, 3, 3]. A limb's first axis lies along it; its second is the hinge."""
    spine = trunk(poses, skeleton)
    hips, shoulders = (normalised(leftward(poses, skeleton, role)) for role in ("hip", "shoulder"))
    pelvis, chest = frame(hips, spine), frame(shoulders, spine)  # Their axes are left, up and forward.
    frames = [pelvis, frame(spine, hips + shoulders), chest, _head_frame(poses, skeleton, chest)]
    # Knees fold backwards and elbows forwards. Each limb swings out from the middle of its range.
    bases = ((pelvis, 1, (0, -1, 0.3)),) * 2 + ((chest, -1, (1, -1, 1)), (chest, -1, (-1, -1, 1)))
    for limb, (base, fold, usual) in zip(LIMBS, bases, strict=True):
        upper, lower = map(normalised, segments(poses, skeleton, limb))
        usual_direction = rotate(base, np.array(usual))
        usual_hinge = rotate(swing(-base[..., 1], usual_direction), fold * base[..., 0])
        hinge = np.cross(upper, lower) + _STRAIGHT * rotate(swing(usual_direction, upper), usual_hinge)
        frames.append(frame(upper, hinge))
        frames.append(swing(upper, lower) @ frames[-1])
    return np.stack(frames, axis=-3)


def _head_frame(poses: np.ndarray, skeleton: Skeleton, chest: np.ndarray) -> np.ndarray:
    if "head" not in skeleton.roles:
        return chest
    up = chest[..., 1]
    neck = poses[..., skeleton.joint("head"), :] - middle(poses, skeleton, "shoulder")
    # A head joint that lies about level with the shoulders gives no steady direction.
    least = 0.1 * np.linalg.norm(trunk(poses, skeleton), axis=-1)
    return swing(up, neck + np.maximum(least - dot(neck, up), 0)[..., None] * up) @ chest


def bones_of(poses: np.ndarray, skeleton: Skeleton) -> np.ndarray:
    """From each joint's parent to the joint, [..., joint, 3]; zero at the root."""
    return poses - poses[..., [skeleton.root if parent < 0 else parent for parent in skeleton.parents], :]


def turned(pose: np.ndarray, skeleton: Skeleton, turns: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """`pose` with each bone turned by its part's entry in `turns` [..., part, 3, 3]; root at the origin."""
    bones = bones_of(pose, skeleton)
    poses = np.zeros((*turns.shape[:-3], *pose.shape))
    for joint in skeleton.order[1:]:
        bone = turns[..., parts[joint], :, :] @ bones[joint]
        poses[..., joint, :] = poses[..., skeleton.parents[joint], :] + bone
    return poses
