"""The windows that a protocol scores, and which of them are neighbours."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from mp_jax.body.task import Task
from mp_jax.data.records import Clip
from mp_jax.data.table import Table
from mp_jax.ops import geometry

RADIUS = 0.5  # Windows are neighbours if their last observed poses lie closer than this.
_BLOCK = 512


class TestWindows(NamedTuple):
    table: Table
    clips: Any  # [window]
    starts: Any  # [window]: the first frame of the future.
    poses: Any  # [window, joint * 3]: the last observed pose, relative to its root.

    @classmethod
    def of(cls, clips: list[Clip], task: Task, windows: np.ndarray) -> "TestWindows":
        table, (owners, starts) = Table.of(clips, task), windows.T
        poses = table.frames[table.starts[owners] + starts - 1].reshape(len(windows), -1, 3)
        return cls(table, owners, starts, (poses - poses[:, [task.skeleton.root]]).reshape(len(windows), -1))

    def frames(self, task: Task, indices: Array, first: int, stop: int) -> Float[Array, "*batch time joint 3"]:
        """Frames `first` to `stop`, counted from the future's start, with the root at the origin at present."""
        clips, starts = self.clips[indices], self.starts[indices][..., None]
        poses = self.table.poses(clips, starts + jnp.arange(first, stop))
        if not task.root_path:
            return poses
        return poses - self.table.poses(clips, starts - 1)[..., task.skeleton.root, None, :]

    def near(self, indices: Array) -> Bool[Array, "batch window"]:
        # By differences, so that a window near the radius is judged the same in any batch.
        return jax.lax.map(lambda pose: jnp.sum((self.poses - pose) ** 2, -1) < RADIUS**2, self.poses[indices])


def _blocks(count: int) -> list[np.ndarray]:
    """Indices in blocks of one size. Those past the end of the last block must be ignored."""
    size = min(_BLOCK, count)
    return [np.arange(start, start + size) for start in range(0, count, size)]


def neighbour_counts(windows: TestWindows) -> np.ndarray:
    """How many neighbours each window has, itself included."""
    count, windows = len(windows.clips), jax.device_put(windows)
    counter = jax.jit(lambda windows, block: windows.near(block).sum(1))
    return np.concatenate([counter(windows, block) for block in _blocks(count)])[:count]


def neighbour_apd(task: Task, windows: TestWindows, counts: np.ndarray) -> np.ndarray:
    """The mean distance between the true futures of each window's neighbours, a block of pairs at a time."""
    count, windows = len(counts), jax.device_put(windows)

    @jax.jit
    def members(windows: TestWindows, block: Array) -> Array:
        return (windows.near(block) & (block < count)[:, None]).astype(jnp.float32)

    @jax.jit
    def pair_sums(windows: TestWindows, rows: Array, columns: Array, in_rows: Array, in_columns: Array) -> Array:
        first, second = (
            windows.frames(task, block, 0, task.horizon).reshape(len(block), -1) for block in (rows, columns)
        )
        centre = first.mean(0)
        squares = geometry.squared_distances(first - centre, second - centre) * (rows[:, None] != columns)
        return jnp.sum(in_rows * geometry.exact("rc,cw->rw", geometry.root(squares), in_columns), 0)

    blocks, sums = _blocks(count), np.zeros(count)
    for index, rows in enumerate(blocks):
        in_rows = members(windows, rows)
        for columns in blocks[: index + 1]:
            twice = 1 if columns is rows else 2
            sums += twice * np.asarray(pair_sums(windows, rows, columns, in_rows, members(windows, columns)))
    return sums / np.maximum(counts * (counts - 1.0), 1)
