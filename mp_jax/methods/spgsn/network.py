"""The multi-part block (equations 6 to 8) and the whole network (figure 2)."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mp_jax.body.task import Task
from mp_jax.layers.basic import BatchNorm, Linear, Mode, dropout, uniform
from mp_jax.layers.graph import GraphConv, GraphLayer
from mp_jax.methods.spgsn.parts import part_nodes
from mp_jax.methods.spgsn.scattering import Scattering
from mp_jax.methods.spgsn.settings import SpgsnSettings
from mp_jax.ops.sharding import shard

Features = Float[Array, "node batch channel"]


class Block(nn.Module):
    settings: SpgsnSettings
    task: Task
    mode: Mode

    @nn.compact
    def __call__(self, x: Features, _: None = None) -> tuple[Features, dict[str, Array]]:
        """The new features, and the spectrum scores and cross-part graphs, each with the batch first."""
        settings, mode = self.settings, self.mode
        scattering, inner = Scattering(settings, mode, name="scattering"), {}

        def scatter(name: str, x: Features) -> Features:
            adjacency = self.param(f"graph_{name}", uniform(settings.width**-0.5), (len(x), len(x)))
            x, inner[f"spectrum_{name}"] = scattering(adjacency, x)
            return x

        nodes = part_nodes(self.task, settings.parts)
        fused = scatter("body", x)
        parts = {name: scatter(name, x[members]) for name, members in nodes.items()}
        if parts and settings.cross_part:
            parts = self._exchange(parts, inner)
        if parts:  # ⊕ of equation 8. A node that both parts hold gets their mean.
            placing = np.eye(len(x), dtype=np.float32)[:, np.concatenate(list(nodes.values()))]
            fused += mode.map_nodes(placing / placing.sum(1, keepdims=True), jnp.concatenate(list(parts.values())))

        y = BatchNorm(mode, (0, -1), name="norm")(Linear(settings.width, mode, name="fuse")(fused))
        y = dropout(mode, settings.dropout, jnp.tanh(y))
        return shard(x + y if settings.skip else y, batch=1), inner

    def _exchange(self, parts: dict[str, Features], inner: dict[str, Array]) -> dict[str, Features]:
        """Equations 6 and 7, in both directions. A graph is [batch, source, target]; its columns sum to 1."""
        size, mode = self.settings.embedding, self.mode
        embedded = {
            name: Linear(size, mode, name=f"embed_{name}_2")(nn.relu(Linear(size, mode, name=f"embed_{name}_1")(x)))
            for name, x in parts.items()
        }
        updated = {}
        for target, source in zip(parts, reversed(parts), strict=True):
            affinity = mode.einsum("sbe,tbe->bst", embedded[source], embedded[target]).astype(jnp.float32)
            graph = inner[f"{source}_to_{target}"] = jax.nn.softmax(affinity, axis=1)
            updated[target] = parts[target] + mode.einsum("bst,sbc->tbc", graph, parts[source])
        return updated


class SpgsnNetwork(nn.Module):
    settings: SpgsnSettings
    task: Task
    mode: Mode

    @nn.compact
    def __call__(
        self, coefficients: Float[Array, "joint frequency batch 3"]
    ) -> tuple[Float[Array, "joint frequency batch 1 3"], dict[str, Array]]:
        """The predicted coefficients, and each block's inner values as [batch, block, ...]."""
        settings, mode = self.settings, self.mode
        start = jax.lax.collapse(coefficients.transpose(0, 3, 2, 1), 0, 2)
        x = GraphLayer(settings.width, mode, settings.dropout, name="lead_in")(start)
        blocks = nn.scan(  # Compiles one block, not ten.
            mode.block(Block),
            variable_axes={"params": 0, "batch_stats": 0},
            split_rngs={"params": True, "dropout": True},
            length=settings.blocks,
            out_axes=1,
        )
        x, inner = blocks(settings, self.task, mode, name="blocks")(shard(x, batch=1), None)
        x = GraphConv(settings.coefficients, mode, name="lead_out")(x)
        x = start + x if settings.skip else x
        return x.reshape(len(coefficients), 3, *x.shape[1:]).transpose(0, 3, 2, 1)[:, :, :, None], inner
