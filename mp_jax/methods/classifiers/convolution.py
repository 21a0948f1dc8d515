"""Convolution and pooling on [batch, row, column, channel], in forms that a CPU differentiates quickly."""

import math
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mp_jax.layers.basic import Mode, uniform
from mp_jax.ops.products import map_channels_for_training

Image = Float[Array, "batch row column channel"]


def _convolve(x: Image, kernel: Array) -> Image:
    return jax.lax.conv_general_dilated(x, kernel, (1, 1), "SAME", dimension_numbers=("NHWC", "HWIO", "NHWC"))


def _patches(x: Image, rows: int, columns: int) -> Image:
    """Each place's zero-padded neighbourhood, as its channels."""
    padded = jnp.pad(x, ((0, 0), (rows // 2,) * 2, (columns // 2,) * 2, (0, 0)))
    places = np.ndindex(rows, columns)
    return jnp.concatenate([padded[:, i : i + x.shape[1], j : j + x.shape[2]] for i, j in places], -1)


def _backward(inputs: tuple[Array, Array], cotangent: Image) -> tuple[Array, Array]:
    """A forward convolution and a product. Inside a loop, a CPU is very slow at XLA's own derivatives."""
    x, kernel = inputs
    rows, columns, channels, width = kernel.shape

    def product(a: Image, b: Image) -> Array:
        """aᵀb over all places, which is the derivative of a channel map in its kernel."""
        return jax.vjp(map_channels_for_training, a, jnp.zeros((a.shape[-1], b.shape[-1]), a.dtype))[1](b)[1]

    if channels < width:  # The narrower of the two is copied for each tap.
        for_kernel = product(_patches(x, rows, columns), cotangent).reshape(kernel.shape)
    else:
        backwards = product(x, _patches(cotangent, rows, columns)).reshape(channels, rows, columns, width)
        for_kernel = backwards.transpose(1, 2, 0, 3)[::-1, ::-1]
    return _convolve(cotangent, jax.lax.optimization_barrier(kernel[::-1, ::-1].swapaxes(2, 3))), for_kernel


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
