"""The gated layers of our own models. The functions make their parameters in the calling module."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mp_jax.body.task import Task
from mp_jax.layers.basic import Linear, Mode, dropout, uniform

GRAPHS = 4


def span_velocities(task: Task) -> np.ndarray:
    """[frame, span]: velocities between the means of spans of frames, which lengthen with age."""
    edges = [0]
    while edges[-1] < task.history:
        edges.append(min(edges[-1] + 1 + (edges[-1] + 3) // 7, task.history))
    ages = np.arange(task.history)[::-1, None]
    means = (ages >= edges[:-1]) * (ages < edges[1:]) / np.diff(edges)
    return (np.diff(means) / -np.diff((ages * means).sum(0)) * task.fps).astype(np.float32)


class Block(nn.Module):
    """A pre-norm residual MLP with a gate."""

    dropout: float
    mode: Mode

    @nn.compact
    def __call__(self, x: Array) -> Array:
        width = x.shape[-1]
        y = nn.RMSNorm(dtype=self.mode.dtype, name="norm")(x)
        y = nn.silu(Linear(width, self.mode, name="gate")(y)) * Linear(width, self.mode, name="up")(y)
        return x + Linear(width, self.mode, name="down")(dropout(self.mode, self.dropout, y))


def trunk(mode: Mode, inputs: Array, width: int, blocks: int, rate: float) -> Float[Array, "batch width"]:
    """The whole body at once."""
    x = Linear(width, mode, name="embed")(inputs)
    for index in range(blocks):
        x = mode.block(Block)(rate, mode, name=f"trunk_{index}")(x)
    return dropout(mode, rate, nn.RMSNorm(dtype=mode.dtype, name="trunk_norm")(x))


def small(module: nn.Module, mode: Mode, name: str, x: Array, *shape: int) -> Array:
    """An output layer that starts near zero."""
    kernel = module.param(f"{name}_kernel", uniform(0.05 / x.shape[-1] ** 0.5), (x.shape[-1], int(np.prod(shape))))
    return mode.map_channels(x, kernel).reshape(*x.shape[:-1], *shape).astype(jnp.float32)


def own_motion(
    module: nn.Module,
    mode: Mode,
    tracks: Float[Array, "batch track feature"],
    velocities: Float[Array, "batch track 3 span"],
    context: Float[Array, "batch channel"],
    *,
    width: int,
    exchanges: int,
    filters: int,
    coefficients: int,
) -> Float[Array, "batch track 3 coefficient"]:
    """Each track carries on its own past, through linear filters that the context turns up or down.

    The filters are the same for every track and axis, so they hold for movements that training never saw.
    """
    x = Linear(width, mode, name="track_embed")(tracks)
    x += Linear(tracks.shape[1] * width, mode, name="track_context")(context).reshape(x.shape)
    x = mode.block(Block)(0.0, mode, name="track")(x)
    for index in range(exchanges):
        x += _messages(module, mode, x, index)
        x = mode.block(Block)(0.0, mode, name=f"track_{index}")(x)
    gains = Linear(filters, mode, name="gains")(x)[:, :, None]
    filtered = gains * Linear(filters, mode, use_bias=False, name="filters")(velocities)
    return small(module, mode, "carry", filtered, coefficients) + small(module, mode, "own", x, 3, coefficients)


def _messages(module: nn.Module, mode: Mode, x: Float[Array, "batch track width"], index: int) -> Array:
    """What each track hears from the others, over a few learned graphs."""
    graphs = module.param(f"mixing_{index}", nn.initializers.normal(0.1), (GRAPHS, x.shape[1], x.shape[1]))
    sent = Linear(x.shape[-1], mode, name=f"message_{index}")(x).reshape(*x.shape[:2], GRAPHS, -1)
    return mode.einsum("gmn,bngc->bmgc", graphs, sent).reshape(x.shape)
