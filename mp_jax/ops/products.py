"""The two matrix products that the graph networks are made of, in forms that need no transposed copies.

Differentiating a plain `einsum` transposes whole activations, which on a CPU costs more than the product.
Axes are merged only on one device, since merging sharded axes would gather them.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mp_jax.ops.sharding import one_device


def map_channels(x: Float[Array, "... channel"], kernel: Float[Array, "channel width"]) -> Float[Array, "... width"]:
    """`x @ kernel`."""
    if not one_device():
        return jnp.einsum("...c,cd->...d", x, kernel)
    return (x.reshape(-1, x.shape[-1]) @ kernel).reshape(*x.shape[:-1], kernel.shape[-1])


def map_nodes(
    matrices: Float[Array, "group out node"], x: Float[Array, "group node ..."]
) -> Float[Array, "group out ..."]:
    """Mixes the nodes of each group with that group's matrix."""
    return jax.lax.dot_general(matrices, x, (((2,), (1,)), ((0,), (0,))))


def _backward(inputs: tuple[Array, Array], cotangent: Array) -> tuple[Array, Array]:
    matrices, x = inputs
    for_x = map_nodes(matrices.swapaxes(1, 2), cotangent)
    if one_device():
        cotangent, x = (array.reshape(*array.shape[:2], -1) for array in (cotangent, x))
    rest = tuple(range(2, x.ndim))
    return jax.lax.dot_general(cotangent, x, ((rest, rest), ((0,), (0,)))), for_x


# For training. It has no forward-mode derivative, so inference uses the plain form.
map_nodes_for_training = jax.custom_vjp(map_nodes)
map_nodes_for_training.defvjp(lambda *inputs: (map_nodes(*inputs), inputs), _backward)
