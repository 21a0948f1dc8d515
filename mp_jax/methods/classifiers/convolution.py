"""Convolution and pooling on [batch, row, column, channel], in forms that a CPU differentiates quickly."""

import math
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mp_jax.layers.basic import Mode, uniform
from mp_jax.ops.products import map_channels_for_training

Image = Float[Array, "batch row column channel"]


def _convolve(x: Image, kernel: Array, taps: tuple[int, ...] = ()) -> Image:
    padding = [(size // 2, size // 2) for size in taps or kernel.shape[:2]]
    return jax.lax.conv_general_dilated(x, kernel, (1, 1), padding, dimension_numbers=("NHWC", "HWIO", "NHWC"))


def _backward_along_rows(x: Image, kernel: Array, cotangent: Image) -> tuple[Array, Array]:
    """For a kernel of one column, whose derivative as a convolution would be too narrow to be fast."""
    taps, _, channels, width = kernel.shape
    padded = jnp.pad(cotangent, ((0, 0), (taps // 2, taps // 2), (0, 0), (0, 0)))
    shifted = jnp.concatenate([padded[:, tap : tap + x.shape[1]] for tap in reversed(range(taps))], -1)
    side_by_side = kernel.transpose(2, 0, 1, 3).reshape(channels, -1)
    for_x, for_kernel = jax.vjp(map_channels_for_training, x, side_by_side)[1](shifted)
    return for_x, for_kernel.reshape(channels, taps, 1, width).transpose(1, 2, 0, 3)


def _backward(inputs: tuple[Array, Array], cotangent: Image) -> tuple[Array, Array]:
    """Both derivatives as convolutions in the forward one's layout. Inside a loop, a CPU is fast in no other."""
    x, kernel = inputs
    if kernel.shape[1] == 1:
        return _backward_along_rows(x, kernel, cotangent)
    flipped, swapped, as_kernel = jax.lax.optimization_barrier(
        (kernel[::-1, ::-1].swapaxes(2, 3), x.swapaxes(0, 3), cotangent.transpose(1, 2, 0, 3))
    )
    for_kernel = jax.lax.optimization_barrier(_convolve(swapped, as_kernel, kernel.shape[:2]))
    return _convolve(cotangent, flipped), for_kernel.transpose(1, 2, 0, 3)


_convolve_for_training = jax.custom_vjp(lambda x, kernel: _convolve(x, kernel))
_convolve_for_training.defvjp(lambda *inputs: (_convolve(*inputs), inputs), _backward)


class Convolution(NamedTuple):
    """A zero-padded convolution with its weights, as a plain function."""

    mode: Mode
    kernel: Float[Array, "row column channel width"]
    bias: Array

    def __call__(self, x: Any) -> Array:
        if self.kernel.shape[:2] == (1, 1):
            return self.mode.map_channels(x, self.kernel[0, 0]) + self.bias
        convolve = _convolve_for_training if self.mode.differentiated else _convolve
        return convolve(x.astype(self.mode.dtype), self.kernel) + self.bias


class Weights(nn.Module):
    """Makes a `Convolution`. Its kernel is stored as [column * row * channel, width].

    With `xavier` the kernel starts as Glorot's uniform and the bias at zero. Otherwise both start as `Linear`'s.
    """

    mode: Mode
    xavier: bool

    @nn.compact
    def __call__(self, channels: int, width: int, taps: tuple[int, int]) -> Convolution:
        fan_in, fan_out = channels * math.prod(taps), width * math.prod(taps)
        start = uniform(math.sqrt(6 / (fan_in + fan_out)) if self.xavier else fan_in**-0.5)
        kernel = self.param("kernel", start, (fan_in, width)).reshape(*taps[::-1], channels, width).swapaxes(0, 1)
        bias = self.param("bias", nn.initializers.zeros if self.xavier else start, (width,))
        return Convolution(self.mode, kernel.astype(self.mode.dtype), bias.astype(self.mode.dtype))


def pooled(x: Image) -> Image:
    """2×2 max pooling. An axis that is down to one place stays."""
    for axis in (1, 2):
        if (even := x.shape[axis] // 2 * 2) > 0:
            before = (slice(None),) * axis
            x = jnp.maximum(x[(*before, slice(0, even, 2))], x[(*before, slice(1, even, 2))])
    return x
