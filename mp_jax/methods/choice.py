"""From a fixed set of anchors to any number of samples."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mp_jax.methods.shared import per_history

_BLEND = (0.1, 0.4)  # How far a sample beyond the anchors moves from its own anchor toward another.


def choose_anchors(logits: Float[Array, "batch anchor"], keys: Array, samples: int) -> tuple[Array, Array]:
    """Weights [batch, sample, anchor] and probabilities, likeliest first.

    The anchors are taken in order of probability. Further samples go round them again, each blended
    toward a random other anchor. They share a third of their own anchor's probability.
    """
    count = logits.shape[1]
    ranks, extra = np.arange(samples) % count, np.arange(samples) >= count
    ranked, order = jax.lax.top_k(logits, min(samples, count))
    weights, probabilities = jax.nn.one_hot(order[:, ranks], count), jax.nn.softmax(ranked)[:, ranks]
    if samples <= count:
        return weights, probabilities
    partner, share = per_history(jax.random.uniform, keys, (2, logits.shape[0], samples), batch_axis=1)
    partner = (order[:, ranks] + 1 + (partner * (count - 1)).astype(jnp.int32)) % count
    share = (extra * (_BLEND[0] + share * (_BLEND[1] - _BLEND[0])))[..., None]
    weights += share * (jax.nn.one_hot(partner, count) - weights)
    blends = np.bincount(ranks)[ranks] - 1
    portions = np.where(extra, 1 / 3 / np.maximum(blends, 1), np.where(blends, 2 / 3, 1))
    probabilities, order = jax.lax.top_k(probabilities * portions.astype(np.float32), samples)
    return jax.vmap(lambda rows, places: rows[places])(weights, order), probabilities
