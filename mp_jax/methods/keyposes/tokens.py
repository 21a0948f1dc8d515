"""How keypose values and durations enter and leave the network (section 3.2)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mp_jax.ops import geometry

_CLASS_ENDS = np.array([5, 10, 14, 25])
CLASS_FRAMES = np.array([3, 6, 12, 16, 25])  # The duration that each class stands for.


def closeness(centres: Float[Array, "cluster coordinate"], values: Array) -> Float[Array, "*batch cluster"]:
    """Minus the distance to each centre, as a share of the largest."""
    middle = centres.mean(0)
    distances = geometry.root(geometry.squared_distances(values - middle, centres - middle))
    return -distances / jnp.maximum(distances.max(-1, keepdims=True), 1e-9)


def duration_class(durations: Array) -> Array:
    return jnp.sum(durations[..., None] > _CLASS_ENDS, -1)


def duration_token(classes: Array) -> Array:
    return jax.nn.one_hot(classes, len(CLASS_FRAMES))


def duration_target(classes: Array) -> Array:
    """0.1 for each neighbouring class, and the rest for the true one."""
    beside = 0.1 * (jnp.abs(classes[..., None] - jnp.arange(len(CLASS_FRAMES))) == 1)
    return beside + duration_token(classes) * (1 - beside.sum(-1, keepdims=True))
