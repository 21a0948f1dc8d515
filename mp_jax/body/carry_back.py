"""From a model's futures back to the user's rig, as changes from the last observed pose.

Each part of the user's body turns as the model's part does. So the forecast starts where the recording
ends, keeps its bone lengths, and leaves every joint that the model lacks in its last local pose.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from mp_jax.body import feet, parts
from mp_jax.body.retarget import Retargeted
from mp_jax.body.rotations import about, dot, normalised, rotate, swing
from mp_jax.body.skeleton import Skeleton
from mp_jax.body.task import Task

_EASING = 0.25  # Seconds over which a leap into the first frame is spread.
_HINGE_RATE = 12.0  # How fast, per second, a bent limb twists to bring its hinge into line.
_LEVER = 1.5  # How much a radius grows for each metre beyond the model's joint.


@dataclasses.dataclass(frozen=True, eq=False)
class Movement:
    """What futures do to a body, whatever its rig.

    Attributes:
        turns: [sample, time, part, 3, 3], each part's rotation in the world since the last observed pose.
        travel: [sample, time, 3], of the point between the hips. None if the pelvis stays in its place.
        ground: If given, feet are planted on it.
    """

    turns: np.ndarray
    travel: np.ndarray | None
    fps: float
    ground: feet.Ground | None = None


def anchored(seen: Retargeted, futures: np.ndarray, task: Task) -> np.ndarray:
    """The last observed pose, then the futures: [sample, 1 + time, joint, 3], unpinned and free of a leap."""
    futures = np.asarray(futures, float)
    root = [task.skeleton.root]
    path = _eased(seen.positions[:, root], futures[:, :, root], task.fps)
    poses = _eased(seen.positions - seen.positions[:, root], futures - futures[:, :, root], task.fps)
    return path + poses @ seen.unpin.T


def _eased(history: np.ndarray, futures: np.ndarray, fps: float) -> np.ndarray:
    """Holds each joint's first step to half as much again as its recent ones, and makes up the rest later."""
    recent = np.linalg.norm(np.diff(history[-4:], axis=0), axis=-1).max(axis=0, initial=0)
    step = futures[:, 0] - history[-1]
    excess = np.maximum(np.linalg.norm(step, axis=-1) - 1.5 * recent - 0.06 / fps, 0)
    fade = np.cos(np.pi / 2 * np.minimum(np.arange(futures.shape[1]) / (_EASING * fps), 1)) ** 2
    eased = futures - fade[:, None, None] * (excess[..., None] * normalised(step))[:, None]
    return np.concatenate([np.broadcast_to(history[-1], eased[:, :1].shape), eased], axis=1)


def movement_of(poses: np.ndarray, task: Task, scale: float, fps: float, ground: feet.Ground | None = None) -> Movement:
    """The movement in `anchored` poses at `fps`, for a body `scale` times smaller than the model's."""
    frames = parts.part_frames(poses, task.skeleton)
    for limb, upper in zip(parts.LIMBS, parts.UPPER_PARTS, strict=True):
        near, far = map(normalised, parts.segments(poses, task.skeleton, limb))
        frames[:, :, upper], frames[:, :, upper + 1] = _follow_limb(frames[:, 0, upper], near, far, fps)
    hips = parts.middle(poses, task.skeleton, "hip")
    travel = (hips[:, 1:] - hips[:, :1]) / scale if task.root_path else None
    return Movement(frames[:, 1:] @ frames[:, :1].mT, travel, fps, ground)


def _follow_limb(start: np.ndarray, upper: np.ndarray, lower: np.ndarray, fps: float) -> tuple[np.ndarray, np.ndarray]:
    """Frames [sample, time, 3, 3] for both segments, carried from one time to the next so they never flip."""
    hinges = np.cross(upper, lower)
    gains = np.clip(2 * np.linalg.norm(hinges, axis=-1) - 0.3, 0, 1) * -np.expm1(-_HINGE_RATE / fps)

    def misalignment(frames: np.ndarray, time: int) -> np.ndarray:
        """The twist to the hinge as a line, since a limb may pass through straight and bend the other way."""
        angle = np.arctan2(dot(hinges[:, time], frames[..., 2]), dot(hinges[:, time], frames[..., 1]))
        return (angle + np.pi / 2) % np.pi - np.pi / 2

    frames = [about(upper[:, 0], (gains[:, 0] > 0) * misalignment(start, 0)) @ start]
    steps = swing(upper[:, :-1], upper[:, 1:])
    for time in range(1, upper.shape[1]):
        carried = steps[:, time - 1] @ frames[-1]
        frames.append(about(upper[:, time], gains[:, time] * misalignment(carried, time)) @ carried)
    upper_frames = np.stack(frames, axis=1)
    # The lower segment folds about the hinge first, so that even a full fold has one answer.
    local = rotate(upper_frames.mT, lower)
    folded = about(upper_frames[..., 1], np.arctan2(-local[..., 2], local[..., 0])) @ upper_frames
    return upper_frames, swing(folded[..., 0], lower) @ folded


def _aim_trunk(
    turns: np.ndarray, pose: np.ndarray, skeleton: Skeleton, posed: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """`turns`, with the spine leaning further where a rig's spine spans only some of its trunk.

    `posed` gives the rig's positions for some turns.
    """
    wanted = turns[..., parts.TRUNK, :, :] @ parts.trunk(pose, skeleton)
    turns = turns.copy()
    for _ in range(2):
        correction = swing(parts.trunk(posed(turns), skeleton), wanted)
        turns[..., parts.TRUNK, :, :] = correction @ turns[..., parts.TRUNK, :, :]
    return turns


def _shift_needed(poses: np.ndarray, last: np.ndarray, skeleton: Skeleton, movement: Movement) -> np.ndarray:
    """[sample, time, 3]: how far `poses` are from where the movement takes a body that was at `last`."""
    if movement.travel is None:
        return last[skeleton.joint("pelvis")] - poses[..., skeleton.joint("pelvis"), :]
    return parts.middle(last, skeleton, "hip") + movement.travel - parts.middle(poses, skeleton, "hip")


def carried(
    pose: np.ndarray, skeleton: Skeleton, movement: Movement, posed: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The turns, and the shift [sample, time, 3] of what `posed` makes of them, that take a rig on from `pose`."""
    turns = _aim_trunk(movement.turns, pose, skeleton, posed)
    poses = posed(turns)
    shift = _shift_needed(poses, pose, skeleton, movement)
    if movement.ground is None:
        return turns, shift
    poses = poses + shift[..., None, :]
    footing = feet.plan_footing(poses, turns, skeleton, movement.ground, movement.fps)
    turns, sink = feet.step_onto(footing, poses, turns, skeleton, movement.ground)
    return turns, shift + sink


def move_pose(pose: np.ndarray, skeleton: Skeleton, movement: Movement) -> np.ndarray:
    """Futures [sample, time, joint, 3] of a rig that is known by its positions alone."""

    def posed(turns: np.ndarray) -> np.ndarray:
        return parts.turned(pose, skeleton, turns, parts.bone_parts(skeleton, turns.shape[-3] > parts.FEET[0]))

    turns, shift = carried(pose, skeleton, movement, posed)
    return posed(turns) + shift[..., None, :]


def radius_on(radius: np.ndarray, own: Skeleton, pose: np.ndarray, skeleton: Skeleton) -> np.ndarray:
    """`radius` [time, joint] of `own` on another rig. A joint takes that of the nearest role above it.

    It grows with the distance from there, since the model knows nothing of such a joint's own movement.
    """
    roles = {joint: role for role, joint in skeleton.roles.items() if role in own.roles}
    sources = np.full(len(skeleton), skeleton.joint("pelvis"))
    for joint in skeleton.order[1:]:
        sources[joint] = joint if joint in roles else sources[skeleton.parents[joint]]
    beyond = np.minimum(np.linalg.norm(pose - pose[sources], axis=-1), 0.3)
    return radius[:, [own.joint(roles[source]) for source in sources]] * (1 + _LEVER * beyond)
