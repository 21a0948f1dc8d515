"""One step of the keypose GRU (figure 3b)."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mp_jax.layers.basic import Mode
from mp_jax.methods.keyposes.recurrence import RecurrentLinear
from mp_jax.methods.keyposes.tokens import CLASS_FRAMES

Memory = tuple[Array, Array, Array]


class Cell(nn.Module):
    """A GRU cell with parameter-free layer norm on each of its linear maps."""

    mode: Mode

    @nn.compact
    def __call__(self, memory: Float[Array, "*batch width"], x: Array) -> Array:
        width = memory.shape[-1]

        def normed(name: str, size: int, x: Array) -> Array:
            return nn.standardize(RecurrentLinear(size, self.mode, name=name)(x).astype(jnp.float32), epsilon=1e-5)

        gates = normed("input_gates", 2 * width, x) + normed("memory_gates", 2 * width, memory)
        update, reset = jnp.split(nn.sigmoid(gates), 2, -1)
        candidate = jnp.tanh(normed("input", width, x) + reset * normed("memory", width, memory))
        return memory + update * (candidate - memory)


class KeyposeGru(nn.Module):
    mode: Mode

    @nn.compact
    def __call__(self, memory: Memory, token: Array, duration: Array) -> tuple[Memory, Array, Array]:
        """The new memory, and the logits of the next keypose's label and duration class."""
        cell = self.mode.block(Cell)
        first = cell(self.mode, name="cell_1")(memory[0], token)
        second = cell(self.mode, name="cell_2")(memory[1], jnp.concatenate([first, duration], -1))
        third = cell(self.mode, name="cell_3")(memory[2], second)
        labels = RecurrentLinear(token.shape[-1], self.mode, name="labels")(second + third)
        durations = RecurrentLinear(len(CLASS_FRAMES), self.mode, name="durations")(second + third)
        return (first, second, third), labels.astype(jnp.float32), durations.astype(jnp.float32)


def started_by_width(params: dict[str, Any], width: int) -> dict[str, Any]:
    """Fresh parameters, with the cells' stretched from ±1/√fan-in to ±1/√width."""

    def stretched(layer: dict[str, Array]) -> dict[str, Array]:
        return jax.tree.map(lambda x: x * (len(layer["kernel"]) / width) ** 0.5, layer)

    cells = {name: cell for name, cell in params.items() if name.startswith("cell_")}
    return params | {name: {key: stretched(layer) for key, layer in cell.items()} for name, cell in cells.items()}
