"""Differentiating a recurrent network with one product for each layer's weights, after the loop.

A plain scan adds to every weight's gradient at every step, and on several devices sums it over them each time.
"""

from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from mp_jax.layers.basic import Linear


class RecurrentLinear(Linear):
    """A `Linear` that `unrolled` can differentiate: it shows its input, and its output can be nudged."""

    def __call__(self, x: Array) -> Array:
        y = super().__call__(x)
        if self.is_mutable_collection("inputs"):
            self.put_variable("inputs", "x", x.astype(y.dtype))
        return y + self.get_variable("nudges", "y") if self.has_variable("nudges", "y") else y


def unrolled(module: nn.Module, params: Any, advance: Callable[..., Any], start: Any, inputs: Any) -> Any:
    """The outputs of scanning `advance(network, carry, inputs)`, which calls `network` once, as it would `module`.

    They have a derivative only in `params`, all of which must be those of `RecurrentLinear`s. Every array of
    `inputs` is [step, ...], and the first is [step, batch, ...].
    """

    def run(params: Any, nudges: Any) -> tuple[Any, Any]:
        def one(carry: Any, now: tuple[Any, Any]) -> tuple[Any, Any]:
            shown = {}

            def network(*arguments: Any) -> Any:
                result, recorded = module.apply({"params": params, "nudges": now[1]}, *arguments, mutable="inputs")
                shown.update(recorded["inputs"])
                return result

            carry, outputs = advance(network, carry, now[0])
            return carry, (outputs, shown)

        return jax.lax.scan(one, start, (inputs, nudges))[1]

    def forward(params: Any) -> tuple[Any, Any]:
        lead, dtype = jax.tree.leaves(inputs)[0].shape[:2], module.mode.dtype
        zeros = _for_each_layer(lambda layer: {"y": jnp.zeros((*lead, len(layer["bias"])), dtype)}, params)
        outputs, to_nudges, shown = jax.vjp(lambda nudges: run(params, nudges), zeros, has_aux=True)
        return outputs, (to_nudges, shown)

    def backward(kept: tuple[Any, Any], cotangents: Any) -> tuple[Any]:
        def gradients(shown: dict[str, Array], nudges: dict[str, Array]) -> dict[str, Array]:
            x, y = shown["x"], nudges["y"]
            kernel = jnp.einsum("sbi,sbo->io", x, y, preferred_element_type=jnp.float32)
            return {"kernel": kernel, "bias": y.sum((0, 1), dtype=jnp.float32)}

        return (_for_each_layer(gradients, kept[1], *kept[0](cotangents)),)

    function = jax.custom_vjp(lambda params: run(params, {})[0])
    function.defvjp(forward, backward)
    return function(params)


def _for_each_layer(function: Callable[..., Any], *trees: Any) -> Any:
    return jax.tree.map(function, *trees, is_leaf=lambda node: not any(isinstance(x, dict) for x in node.values()))
