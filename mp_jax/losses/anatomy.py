"""Losses that keep a predicted body plausible: bone lengths and the limits of nine angles.

Poses hold the modelled joints, relative to the root. Vectors between joints come from one matrix product,
with the coordinate first, so that all further work runs along long contiguous axes.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mp_jax.body.task import Task
from mp_jax.data.records import Clip
from mp_jax.ops import geometry

_LOOSE = 0.98  # A limit beyond this restricts nothing.
_ANGLE_OF_ROW = np.array([0, 1, 2, 3, 4, 5, 5, 6, 6, 7, 7, 8, 8])  # The last four have a row for each side.
_CHUNK = 1 << 14


def _places(task: Task) -> np.ndarray:
    """[joint, modelled]: each joint as a sum of modelled ones. Joints that never move count as the root."""
    return (task.sources[:, None] == np.arange(len(task.modelled))).astype(np.float32)


def _combine(matrix: np.ndarray, poses: Array) -> Array:
    return geometry.exact("nv,...vc->cn...", matrix, poses)


def _fixed(task: Task) -> np.ndarray:
    """[joint, 3]: where the joints that never move are; zero for the others."""
    return np.where(task.sources[:, None] < 0, task.reference, 0).astype(np.float32)


def _vectors(task: Task, differences: np.ndarray, poses: Array) -> Float[Array, "3 vector ..."]:
    """`differences` [vector, joint] applied to the whole skeleton."""
    offsets = (differences @ _fixed(task)).T
    return _combine(differences @ _places(task), poses) + offsets.reshape(*offsets.shape, *[1] * (poses.ndim - 2))


def bone_vectors(task: Task, poses: Float[Array, "*batch modelled 3"]) -> Float[Array, "3 modelled *batch"]:
    """The bone that ends at each modelled joint."""
    joints, child = np.eye(len(task.skeleton), dtype=np.float32), np.array(task.modelled)
    return _vectors(task, joints[child] - joints[np.array(task.skeleton.parents)[child]], poses)


def limb_loss(task: Task, poses: Float[Array, "batch sample time modelled 3"], first: Array) -> Array:
    """Σ over bones of the squared change in length from the pose `first` [batch, modelled, 3]."""
    lengths, true = (geometry.length(bone_vectors(task, x), 0) for x in (poses, first[:, None, None]))
    return jnp.square(lengths - true).sum(0).mean()


def _cosines(task: Task, poses: Float[Array, "*batch modelled 3"]) -> Float[Array, "13 *batch"]:
    at = {role: np.eye(len(task.skeleton), dtype=np.float32)[j] for role, j in task.skeleton.roles.items()}
    at = {role: row - at["pelvis"] for role, row in at.items()}
    thorax, head = at["thorax"], at["head"]
    (lh, rh), (lk, rk), (la, ra), (ls, rs), (le, re), (lw, rw) = (
        (at[f"left_{role}"], at[f"right_{role}"]) for role in ("hip", "knee", "ankle", "shoulder", "elbow", "wrist")
    )
    # Each side of a cosine is a vector, or a pair that stands for its cross product.
    sides = [
        (lh, rh),
        ((lh, rh), thorax),
        (head - thorax, thorax),
        (ls - thorax, rs - thorax),
        ((lh - thorax, rh - thorax), (ls, rs)),
        (ls - thorax, thorax),
        (rs - thorax, thorax),
        ((lh, rh), lk - lh),
        ((lh, rh), rk - rh),
        ((lh - rh, lk - lh), la - lk),
        ((lh - rh, rk - rh), ra - rk),
        ((rs - thorax, re - rs), rw - re),
        ((le - ls, ls - thorax), lw - le),
    ]

    def directions(column: int) -> Array:
        crossed = np.array([isinstance(row[column], tuple) for row in sides])
        first, second = (
            _vectors(
                task,
                np.stack([row[column][i] if cross else row[column] for row, cross in zip(sides, crossed, strict=True)]),
                poses,
            )
            for i in (0, 1)
        )
        crossed = crossed.reshape(-1, *[1] * (poses.ndim - 2))
        return geometry.unit(jnp.where(crossed, jnp.cross(first, second, axis=0), first), axis=0)

    return jnp.sum(directions(0) * directions(1), axis=0)


def fit_angle_limits(task: Task, clips: list[Clip]) -> Float[np.ndarray, "9 2"]:
    """The least and greatest value of each cosine in `clips`."""
    poses = np.concatenate([clip.positions for clip in clips])
    poses = (poses - poses[:, [task.skeleton.root]])[:, task.modelled]
    cosines = jax.jit(lambda chunk: _cosines(task, chunk))
    size = min(_CHUNK, len(poses))
    starts = [min(start, len(poses) - size) for start in range(0, len(poses), size)]
    values = np.concatenate([cosines(poses[start : start + size]) for start in starts], axis=1)
    angles = [values[angle == _ANGLE_OF_ROW] for angle in range(9)]
    return np.array([(angle.min(), angle.max()) for angle in angles], np.float32)


def angle_loss(task: Task, poses: Float[Array, "*batch modelled 3"], limits: Float[Array, "9 2"]) -> Array:
    """For each limit, the mean squared excess among the values that exceed it; summed."""
    cosines = _cosines(task, poses)
    low, high = limits[_ANGLE_OF_ROW].T.reshape(2, -1, *[1] * (cosines.ndim - 1))
    per_angle = (np.arange(9)[:, None] == _ANGLE_OF_ROW).astype(np.float32)
    axes = tuple(range(1, cosines.ndim))
    total = jnp.zeros(())
    for excess, tight in ((low - cosines, low > -_LOOSE), (cosines - high, high < _LOOSE)):
        excess = jnp.where(tight, jnp.maximum(excess, 0), 0)
        squares, counts = (
            geometry.exact("ar,r->a", per_angle, x.sum(axes, dtype=jnp.float32)) for x in (excess**2, excess > 0)
        )
        total += jnp.sum(squares / jnp.maximum(counts, 1))
    return total
