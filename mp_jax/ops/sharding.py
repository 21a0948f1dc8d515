"""How arrays are spread over devices: a mesh with one axis for the batch and one for the samples."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

AXES = ("batch", "sample")


def make_mesh(batch: int, samples: int, devices: Sequence[Any] | None = None) -> Mesh:
    """As many devices as divide the batch go to it, and the rest to the samples.

    An axis that does not divide evenly is padded by the compiler, which changes no result.
    """
    devices = jax.devices() if devices is None else devices
    rows = math.gcd(batch, len(devices)) if samples > 1 else len(devices)
    return Mesh(np.array(devices).reshape(rows, -1), AXES)


def one_device() -> bool:
    """Whether the code being traced runs outside any mesh, or on a mesh of one."""
    return jax.sharding.get_abstract_mesh().size <= 1


def shard(x: Array, *, batch: int = 0, sample: int | None = None) -> Array:
    """Splits those axes of `x` over the mesh. Outside our own mesh it does nothing."""
    mesh = jax.sharding.get_abstract_mesh()
    if mesh.axis_names != AXES or mesh.size == 1:
        return x
    spec: list[str | None] = [None] * x.ndim
    spec[batch] = "batch"
    if sample is not None:
        spec[sample] = "sample"
    return jax.lax.with_sharding_constraint(x, PartitionSpec(*spec))


def replicated(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, PartitionSpec())


def replicate(tree: Any, mesh: Mesh) -> Any:
    """Puts host arrays, of which every process holds the same copy, on all devices."""

    def put(leaf: Any) -> Array:
        leaf = np.asarray(leaf)
        return jax.make_array_from_callback(leaf.shape, replicated(mesh), lambda _: leaf)

    return jax.tree.map(put, tree)


def to_host(tree: Any) -> Any:
    """NumPy copies of replicated arrays. They are copies because the loop donates the originals."""
    return jax.tree.map(np.array, tree)
