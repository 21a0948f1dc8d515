"""From the twelve limb joints to whole poses."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mp_jax.body.floor import floor_ahead, least
from mp_jax.body.skeleton import Skeleton
from mp_jax.body.task import Task
from mp_jax.methods.general import limbs
from mp_jax.methods.general.limbs import Limbs, Observed

RIDERS = {"pelvis": limbs.HIPS, "thorax": limbs.SHOULDERS, "head": limbs.SHOULDERS}  # And what each rides on.
_RECENT = 4  # Frames that a rider's place is averaged over.
_SLACK = 0.01  # Metres under the floor that are left alone.


def order(skeleton: Skeleton) -> np.ndarray:
    """For each joint, its place among the limb joints and then the riders."""
    return np.argsort([skeleton.joint(role) for role in (*limbs.ROLES, *RIDERS)])


def above_floor(task: Task, seen: Observed, futures: Float[Array, "batch sample 3 12 time"]) -> Array:
    floor = floor_ahead(seen.limbs[:, 2], task.fps, futures.shape[-1])[:, None]
    lift = jnp.maximum(floor - _SLACK - least(futures[:, :, 2, limbs.ANKLES], -2), 0)
    return futures + lift[:, :, None, None] * np.array([0, 0, 1], np.float32)[:, None, None]


def whole(skeleton: Skeleton, history: Array, futures: Limbs) -> Float[Array, "batch sample time joint 3"]:
    """Both are in the world. The other joints keep their recent places on the hips or the shoulders."""
    recent, joints = history[:, -_RECENT:], [futures]
    past = limbs.of_poses(skeleton, recent)
    for role, pair in RIDERS.items():
        offset = recent[:, :, skeleton.joint(role)].mT[:, :, None] - limbs.middle(past, pair)
        local = jnp.sum(limbs.axes(past, pair) * offset[:, None], -3, keepdims=True).mean(-1, keepdims=True)
        joints.append(limbs.middle(futures, pair) + jnp.sum(limbs.axes(futures, pair) * local[:, None], -4))
    return jnp.concatenate(joints, -2)[..., order(skeleton), :].swapaxes(-1, -3)
