"""Scores of a set of sampled futures, for each window of a batch.

Futures are [batch, sample, time, joint, 3] and the truth is [batch, time, joint, 3]. Except in MPJPE, a
pose counts as one flat vector.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mp_jax.body.skeleton import Skeleton
from mp_jax.ops import geometry


def displacement_errors(futures: Array, truth: Array) -> tuple[Float[Array, "batch sample"], Array]:
    """Each sample's pose distance: the mean over frames, and that of the last frame."""
    distances = geometry.length(futures - truth[:, None], (-2, -1))
    return distances.mean(-1), distances[..., -1]


def apd(futures: Array) -> Float[Array, "batch"]:
    """The mean distance between pairs of whole samples."""
    return geometry.mean_over_pairs(geometry.pair_distances(futures.reshape(*futures.shape[:2], -1)))


def running_apd(futures: Array) -> Float[Array, "batch sample"]:
    """APD of the first sample, of the first two, and so on."""
    sums = jnp.tril(geometry.pair_distances(futures.reshape(*futures.shape[:2], -1))).sum(-1).cumsum(-1)
    counts = jnp.arange(futures.shape[1])
    return sums / jnp.maximum(counts * (counts + 1) / 2, 1)


def nearest_errors(
    futures: Array, others: Float[Array, "batch other time joint 3"], *, running: bool = False
) -> tuple[Float[Array, "batch other ..."], Array]:
    """ADE and FDE against each of several true futures. If `running`, a last axis counts the samples that compete."""
    centre = futures.mean(1, keepdims=True)
    rows, columns = ((x - centre).reshape(*x.shape[:3], -1).swapaxes(1, 2) for x in (others, futures))
    distances = geometry.root(geometry.squared_distances(rows, columns))
    if running:
        return jax.lax.cummin(distances.mean(1), 2), jax.lax.cummin(distances[:, -1], 2)
    return distances.mean(1).min(-1), distances[:, -1].min(-1)


def mpjpe(futures: Array, truth: Array) -> Float[Array, "batch sample time"]:
    """The mean joint distance at each frame."""
    return geometry.length(futures - truth[:, None]).mean(-1)


def displacements(motions: Float[Array, "batch sample time joint 3"]) -> Float[Array, "batch step"]:
    """The mean distance that a joint moves from each frame to the next."""
    return geometry.length(jnp.diff(motions, axis=2)).mean((1, 3))


def limb_errors(
    skeleton: Skeleton, futures: Array, observed: Float[Array, "batch joint 3"]
) -> tuple[Float[Array, "batch"], Array]:
    """Stretch and jitter, in percent of the `observed` lengths. Bones of no length do not count."""
    true = geometry.length(geometry.bones_of(skeleton, observed))[:, None]
    counted = true > 1e-3
    relative = geometry.length(geometry.bones_of(skeleton, futures)) / jnp.where(counted, true, 1)[:, None]
    stretch, jitter = jnp.abs(relative.mean(2) - 1), jnp.abs(jnp.diff(relative, axis=2)).mean(2)
    return 100 * stretch.mean((1, 2), where=counted), 100 * jitter.mean((1, 2), where=counted)


def top_k(logits: Float[Array, "batch sample action"], actions: Array, k: int) -> Float[Array, "batch"]:
    """The share of samples whose true action is among the k highest. A tie counts against.

    NaN where the action is -1, which stands for one that the classifier does not know.
    """
    true = jnp.take_along_axis(logits, actions[:, None, None], axis=-1)
    return jnp.where(actions >= 0, jnp.mean(jnp.sum(logits >= true, -1) <= k, axis=1), jnp.nan)
