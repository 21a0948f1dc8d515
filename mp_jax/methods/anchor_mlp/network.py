"""The network: from a history's tracks to each anchor's offsets and logit."""

from collections.abc import Callable

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mp_jax.body.task import Task
from mp_jax.layers.basic import Linear, Mode, dropout, uniform
from mp_jax.methods.anchor_mlp.body import Parts
from mp_jax.methods.anchor_mlp.settings import AnchorMlpSettings
from mp_jax.ops import dct
from mp_jax.ops.geometry import exact

_RECENT = 3  # The last velocities enter one by one, since the first frames of a forecast hang on them.
_SPEED = 0.3  # Seconds: times a velocity, gives features of about unit size.
_FASTEST = 8.0  # Where those features saturate, so that a glitch in the history cannot swamp the rest.


def offset_basis(horizon: int, count: int) -> np.ndarray:
    """[frame, coefficient]: quarter-wave sines. All start from zero at the present, and end free."""
    frequency = np.arange(count) + 0.5
    return (np.sin(np.pi * np.outer(np.arange(1, horizon + 1) / horizon, frequency)) / (2 * frequency)).astype(
        np.float32
    )


def _coasting(task: Task) -> np.ndarray:
    """[part, frame]: how far the last velocity carries on. A limb's fades quickly, and the root's slowly."""
    fade = np.array([0.1] * len(task.modelled) + [1.0] * task.root_path)[:, None]
    return (fade * -np.expm1(-np.arange(1, task.horizon + 1) / task.fps / fade) / _SPEED).astype(np.float32)


class Block(nn.Module):
    """A pre-norm residual MLP."""

    hidden: int
    dropout: float
    mode: Mode

    @nn.compact
    def __call__(self, x: Array) -> Array:
        y = nn.LayerNorm(dtype=self.mode.dtype, name="norm")(x)
        y = dropout(self.mode, self.dropout, nn.silu(Linear(self.hidden, self.mode, name="up")(y)))
        return x + Linear(x.shape[-1], self.mode, name="down")(y)


class AnchorNetwork(nn.Module):
    settings: AnchorMlpSettings
    task: Task
    mode: Mode

    @nn.compact
    def __call__(
        self,
        tracks: Float[Array, "batch time part 3"],
        frames: Array,
        choose: Callable[[Array], Array] | None = None,
    ) -> tuple[Parts, Float[Array, "batch anchor"]]:
        """Offsets at `frames`, and the anchors' logits.

        `choose` maps the logits to weights [batch, sample, anchor]. Without it, each anchor is a sample.
        """
        settings, task, mode = self.settings, self.task, self.mode
        block, (batch, _, parts, _) = mode.block(Block), tracks.shape

        velocities = _FASTEST * jnp.tanh(jnp.diff(tracks, axis=1) * (task.fps * _SPEED / _FASTEST))
        steps = velocities.shape[1]
        summary = np.concatenate(
            [
                dct.basis(steps, min(settings.history_coefficients, steps)) / steps**0.5,
                np.eye(steps)[-_RECENT:],
            ]
        )
        motion = exact("ft,btnc->bncf", summary.astype(np.float32), velocities)
        features = jnp.concatenate([2 * tracks[:, -1, :, :, None], motion], -1).reshape(batch, parts, -1)

        x = Linear(settings.width, mode, name="embed")(features.reshape(batch, -1))
        for index in range(settings.blocks):
            x = block(2 * settings.width, settings.dropout, mode, name=f"trunk_{index}")(x)
        trunk = nn.LayerNorm(dtype=mode.dtype, name="trunk_norm")(x)
        logits = Linear(settings.anchors, mode, name="choice")(dropout(mode, settings.dropout, trunk)).astype(
            jnp.float32
        )

        # An anchor scales and shifts the head's one hidden layer.
        spread = nn.initializers.normal(0.5 if settings.anchors > 1 else 0)
        anchors = self.param("anchors", spread, (settings.anchors, 2 * settings.head_width))
        anchors = anchors[None] if choose is None else exact("bka,ad->bkd", choose(logits), anchors)
        scale, shift = jnp.split(anchors.astype(mode.dtype), 2, -1)
        hidden = nn.silu(Linear(settings.head_width, mode, name="head")(trunk)[:, None] * (1 + scale) + shift)

        def out(name: str, x: Array, width: int) -> Float[Array, "... frame width"]:
            """A linear map to coefficients of the basis, and on to the frames."""
            kernel = self.param(name, uniform(0.1 / x.shape[-1] ** 0.5), (x.shape[-1], settings.coefficients, width))
            basis = jnp.asarray(offset_basis(task.horizon, settings.coefficients))[frames]
            if len(frames) <= settings.coefficients:  # The cheaper order of the same two products.
                kernel = exact("tf,dfe->dte", basis, kernel)
            y = (
                mode.map_channels(x, kernel.reshape(len(kernel), -1))
                .reshape(*x.shape[:-1], -1, width)
                .astype(jnp.float32)
            )
            return y if len(frames) <= settings.coefficients else exact("...fe,tf->...te", y, basis)

        # Each track's own recent motion acts on it directly, through weights that all tracks share.
        own = velocities[:, -1, :, None] * jnp.asarray(_coasting(task))[:, frames, None]
        own += out("direct_kernel", motion, 1)[..., 0].swapaxes(2, 3)
        if settings.bone_width:
            width = settings.bone_width
            y = Linear(width, mode, name="bone_embed")(features)
            y += self.param("bone_identity", nn.initializers.normal(0.5), (parts, width)).astype(mode.dtype)
            y += Linear(parts * width, mode, name="bone_context")(dropout(mode, settings.dropout, trunk)).reshape(
                y.shape
            )
            for index in range(2):
                y = block(2 * width, settings.dropout, mode, name=f"bone_{index}")(y)
            own += out("bone_kernel", y, 3)
        return out("out_kernel", hidden, 3 * parts) + own.swapaxes(1, 2).reshape(batch, 1, len(frames), -1), logits
