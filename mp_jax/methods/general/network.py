"""The network: from a history's features to a best guess, its radius, and alternatives with their logits."""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mp_jax.body.task import Task
from mp_jax.layers.basic import Linear, Mode, dropout, uniform
from mp_jax.methods.general.features import CARRIED, TRACKS, Features
from mp_jax.methods.general.limbs import Limbs
from mp_jax.methods.general.settings import GeneralSettings
from mp_jax.ops.geometry import exact

_GRAPHS = 4
_KNOTS = 6  # The radius is linear between so many times, on logarithmic axes.


def _basis(task: Task, count: int) -> np.ndarray:
    """[coefficient, frame]: a small constant, to undo the last frame's noise; a ramp; and sines that start from zero.

    The sines are denser early. They all come to rest at one time, which therefore lies beyond the horizon.
    """
    time, frequency = np.arange(1, task.horizon + 1) / task.horizon, np.arange(count - 2)[:, None] + 0.5
    sines = np.sin(np.pi * frequency * (time / 1.1) ** 0.8) / (1 + frequency)
    return np.concatenate([np.stack([np.full_like(time, 0.05), time]), sines])


class Outputs(NamedTuple):
    guess: Float[Array, "batch 3 track coefficient"]
    codes: Float[Array, "batch alternative width"]
    kernel: Float[Array, "width 3 track coefficient"]  # From a code to its offset from the guess.
    logits: Float[Array, "batch future"]  # The guess's comes first.
    log_radius: Float[Array, "batch 12 knot"]

    def _on_limbs(self, task: Task, coefficients: Array, frames: Array) -> Limbs:
        basis = jnp.asarray(_basis(task, coefficients.shape[-1]), jnp.float32)[:, frames]
        tracks = exact("...f,ft->...t", coefficients, basis)
        return tracks[..., :-1, :] + CARRIED * tracks[..., -1:, :]

    def moves(self, task: Task, frames: Array) -> Limbs:
        """How far the guess takes each joint from its last place."""
        return self._on_limbs(task, self.guess, frames)

    def offsets(self, task: Task, codes: Float[Array, "batch sample width"], frames: Array) -> Limbs:
        """How far the alternatives with those codes lie from the guess."""
        if len(frames) < self.kernel.shape[-1]:  # The cheaper order of the same two products.
            return exact("bkw,wcnt->bkcnt", codes, self._on_limbs(task, self.kernel, frames))
        return self._on_limbs(task, exact("bkw,wcnf->bkcnf", codes, self.kernel), frames)

    def radius(self, task: Task, frames: Array) -> Float[Array, "batch 12 time"]:
        ages = np.log(np.arange(1, task.horizon + 1))
        shares = np.array([np.interp(ages, np.linspace(0, ages[-1], _KNOTS), row) for row in np.eye(_KNOTS)])
        usual = jnp.asarray(ages - np.log(3 * task.fps), jnp.float32)[frames]
        return jnp.exp(usual + exact("bnk,kt->bnt", self.log_radius, jnp.asarray(shares, jnp.float32)[:, frames]))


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


class GeneralNetwork(nn.Module):
    settings: GeneralSettings
    mode: Mode

    @nn.compact
    def __call__(self, seen: Features) -> Outputs:
        trunk = self.trunk(seen)
        guess = self.small("guess", trunk, 3, TRACKS, self.settings.coefficients) + self.own_motion(seen, trunk)
        shape = (self.settings.head_width, *guess.shape[1:])
        kernel = self.param("alternative_kernel", uniform(0.3 / shape[0] ** 0.5), shape)
        doubt = nn.silu(Linear(self.settings.head_width, self.mode, name="doubt")(trunk))
        logits = self.small("choice", doubt, self.settings.futures)
        return Outputs(guess, self.codes(trunk), kernel, logits, self.small("radius", doubt, 12, _KNOTS))

    def trunk(self, seen: Features) -> Float[Array, "batch width"]:
        """The whole body at once."""
        settings, mode = self.settings, self.mode
        inputs = jnp.concatenate([jax.lax.collapse(seen.tracks, 1), seen.body], -1)
        x = Linear(settings.width, mode, name="embed")(inputs)
        for index in range(settings.blocks):
            x = mode.block(Block)(settings.dropout, mode, name=f"trunk_{index}")(x)
        return dropout(mode, settings.dropout, nn.RMSNorm(dtype=mode.dtype, name="trunk_norm")(x))

    def own_motion(self, seen: Features, trunk: Array) -> Float[Array, "batch 3 track coefficient"]:
        """Each track carries on its own past, through linear filters that the context turns up or down.

        The filters are the same for every track and axis, so they hold for movements that training never saw.
        """
        settings, mode, width = self.settings, self.mode, self.settings.joint_width
        x = Linear(width, mode, name="track_embed")(seen.tracks)
        x += Linear(TRACKS * width, mode, name="track_context")(trunk).reshape(x.shape)
        x = mode.block(Block)(0.0, mode, name="track")(x)
        for index in range(settings.exchanges):
            x += self.messages(x, index)
            x = mode.block(Block)(0.0, mode, name=f"track_{index}")(x)
        gains = Linear(settings.filters, mode, name="gains")(x)[:, :, None]
        filtered = gains * Linear(settings.filters, mode, use_bias=False, name="filters")(seen.velocities)
        own = self.small("carry", filtered, settings.coefficients) + self.small("own", x, 3, settings.coefficients)
        return own.swapaxes(1, 2)

    def messages(self, x: Float[Array, "batch track width"], index: int) -> Array:
        """What each track hears from the others, over a few learned graphs."""
        graphs = self.param(f"mixing_{index}", nn.initializers.normal(0.1), (_GRAPHS, TRACKS, TRACKS))
        sent = Linear(x.shape[-1], self.mode, name=f"message_{index}")(x).reshape(*x.shape[:2], _GRAPHS, -1)
        return self.mode.einsum("gmn,bngc->bmgc", graphs, sent).reshape(x.shape)

    def codes(self, trunk: Array) -> Float[Array, "batch alternative width"]:
        """Each alternative's anchor scales and shifts one hidden layer."""
        width, mode = self.settings.head_width, self.mode
        anchors = self.param("anchors", nn.initializers.normal(0.5), (2, self.settings.futures - 1, width))
        scale, shift = anchors.astype(mode.dtype)
        hidden = nn.silu(Linear(width, mode, name="head")(trunk)[:, None] * (1 + scale) + shift)
        return (hidden * Linear(width, mode, name="spread")(trunk)[:, None]).astype(jnp.float32)

    def small(self, name: str, x: Array, *shape: int) -> Array:
        """An output layer that starts near zero."""
        kernel = self.param(f"{name}_kernel", uniform(0.05 / x.shape[-1] ** 0.5), (x.shape[-1], int(np.prod(shape))))
        return self.mode.map_channels(x, kernel).reshape(*x.shape[:-1], *shape).astype(jnp.float32)
