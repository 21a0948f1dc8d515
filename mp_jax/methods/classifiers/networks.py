"""The classifiers' networks. Each takes motions [batch, time, joint, 3] in metres."""

from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mp_jax.layers.basic import Linear, Mode, dropout


class GruClassifier(nn.Module):
    """Two GRU layers, a tanh layer whose values are the features for FID, and the logits."""

    actions: int
    width: int
    mode: Mode

    @nn.compact
    def __call__(self, poses: Float[Array, "batch time joint 3"]) -> tuple[Array, Array]:
        x: Any = poses.reshape(*poses.shape[:2], -1)
        for index in range(2):
            x = nn.RNN(nn.GRUCell(self.width, dtype=self.mode.dtype, name=f"gru_{index}"))(x)
        features = jnp.tanh(Linear(30, self.mode, name="features")(x[:, -1]))
        return Linear(self.actions, self.mode, name="logits")(features), features


def _patches(x: Array, axes: tuple[int, ...]) -> Array:
    """Each place's zero-padded neighbourhood of width 3 along `axes`, as channels.

    A `Linear` on this is a convolution. XLA's own convolution takes a hundred times as long to
    differentiate inside a loop on a CPU.
    """
    for axis in axes:
        padded = jnp.pad(x, [(1, 1) if other == axis else (0, 0) for other in range(x.ndim)])
        before = (slice(None),) * axis
        x = jnp.concatenate([padded[(*before, slice(tap, tap + x.shape[axis]))] for tap in range(3)], -1)
    return x


def _pooled(x: Float[Array, "batch rows columns channel"]) -> Array:
    """2×2 max pooling. An axis that is down to one place stays."""
    for axis in (1, 2):
        if (even := x.shape[axis] // 2 * 2) > 0:
            before = (slice(None),) * axis
            x = jnp.maximum(x[(*before, slice(0, even, 2))], x[(*before, slice(1, even, 2))])
    return x


class CooccurrenceClassifier(nn.Module):
    """MOAC with one stream, on frame differences; FAC with a second, on poses. `width` is 64 in the paper."""

    actions: int
    width: int
    mode: Mode

    @nn.compact
    def __call__(self, *streams: Float[Array, "batch time joint 3"]) -> tuple[Array, None]:
        mode, width = self.mode, self.width

        def convolve(name: str, channels: int, x: Array, axes: tuple[int, ...] = (1, 2)) -> Array:
            return Linear(channels, mode, name=name)(_patches(x, axes))

        def stream(index: int, x: Array) -> Array:
            x = nn.relu(Linear(width, mode, name=f"point_{index}")(x))
            x = convolve(f"time_{index}", width // 2, x, (1,)).swapaxes(2, 3)
            x = _pooled(convolve(f"joints_{index}", width // 2, x))
            return _pooled(dropout(mode, 0.5, convolve(f"deep_{index}", width, x)))

        x = jnp.concatenate([stream(index, x) for index, x in enumerate(streams)], -1)
        for index, channels in enumerate((2 * width, 4 * width)):
            x = _pooled(dropout(mode, 0.5, nn.relu(convolve(f"fused_{index}", channels, x))))
        x = dropout(mode, 0.5, nn.relu(Linear(8 * width, mode, name="hidden")(x.reshape(len(x), -1))))
        return Linear(self.actions, mode, name="logits")(x), None
