"""Random mirroring, turning, speed and size, for any method."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mp_jax.body.task import Task
from mp_jax.data.records import Clip
from mp_jax.data.table import Table
from mp_jax.errors import InputError
from mp_jax.ops import geometry


class Changes(NamedTuple):
    """One draw for each item of a batch."""

    mirrored: Array
    angle: Array
    speed: Array
    size: Array


@dataclasses.dataclass(frozen=True)
class Augment:
    """The `data.augment` part of a config.

    Attributes:
        mirror: Swap left and right in half of the windows.
        heading: Turn by up to so many degrees either way; 180 gives every heading.
        speed: Play faster or slower by a factor of up to 1 + speed.
        size: Scale the body by a factor of up to 1 + size.
    """

    mirror: bool = False
    heading: float = 0.0
    speed: float = 0.0
    size: float = 0.0

    def __post_init__(self) -> None:
        if min(self.heading, self.speed, self.size) < 0:
            raise InputError("The fields of data.augment cannot be negative.")

    def draw(self, key: Array, count: int) -> Changes:
        flip, angle, speed, size = jax.random.uniform(key, (4, count), minval=-1)
        return Changes(
            (flip > 0) & self.mirror,
            angle * np.radians(self.heading),
            (1 + self.speed) ** speed,
            (1 + self.size) ** size,
        )

    def apply(self, task: Task, poses: Float[Array, "batch ... joint 3"], changes: Changes) -> Array:
        """All changes but the speed, which acts where frames are gathered."""
        each = (slice(None), *[None] * (poses.ndim - 1))
        if self.mirror:
            # Reflecting Y keeps a pinned body, which faces +X, facing the same way.
            flipped = poses[..., task.skeleton.mirror, :] * np.array([1, -1, 1], np.float32)
            poses = jnp.where(changes.mirrored[each], flipped, poses)
        if self.heading:
            poses = geometry.turn(poses, changes.angle)
        return poses * changes.size[each] if self.size else poses

    def with_copies(self, task: Task, clips: list[Clip], key: Array) -> list[Clip]:
        """The clips and a changed copy of each, for stages that read whole clips."""
        if self == Augment():
            return clips
        table, changes = Table.of(clips, task), self.draw(key, len(clips))
        changes = changes._replace(mirrored=jnp.full(len(clips), self.mirror))
        lengths = ((table.lengths - 1) / np.asarray(changes.speed)).astype(int) + 1
        owner = np.repeat(np.arange(len(clips)), lengths)
        changes = jax.tree.map(lambda values: values[owner], changes)
        times = np.concatenate([np.arange(length) for length in lengths]) * changes.speed
        poses = self.apply(task, jax.tree.map(jnp.asarray, table).poses(owner, times[:, None]), changes)
        copies = np.split(np.asarray(poses[:, 0]), np.cumsum(lengths)[:-1])
        return clips + [dataclasses.replace(c, positions=copy) for c, copy in zip(clips, copies, strict=True)]
