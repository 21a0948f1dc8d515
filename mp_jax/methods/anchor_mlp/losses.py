"""The terms of the Anchor MLP's loss, on arrays [batch, sample, time, part * 3]."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mp_jax.losses.poses import hinge_diversity, mean_where
from mp_jax.methods.anchor_mlp.body import Parts
from mp_jax.methods.anchor_mlp.settings import AnchorMlpSettings
from mp_jax.ops import geometry


def single_terms(settings: AnchorMlpSettings, predicted: Parts, true: Parts) -> dict[str, Array]:
    gaps = (predicted - true).reshape(*true.shape[:3], -1, 3 if settings.distance == "joint" else true.shape[-1])
    weights = np.arange(1, true.shape[2] + 1, dtype=np.float32) ** -settings.early
    return {"best": jnp.mean(geometry.length(gaps) * (weights / weights.mean())[:, None])}


def anchored_terms(
    settings: AnchorMlpSettings, predicted: Parts, logits: Array, truths: Parts, exist: Array
) -> dict[str, Array]:
    """`truths` holds the true future and then the pseudo-futures, of which `exist` [batch, other] are real."""
    by_frame = ((x - truths[:, :1]).swapaxes(1, 2) for x in (truths, predicted))
    distances = geometry.root(geometry.squared_distances(*by_frame))
    errors, final = distances[:, :-1].mean(1), distances[:, -1]
    nearest = errors.min(-1)
    cost = -jnp.sum(jax.nn.one_hot(errors.argmin(-1), logits.shape[-1]) * jax.nn.log_softmax(logits)[:, None], -1)
    terms = {
        "best": nearest[:, 0].mean(),
        "final": final.min(-1)[:, 0].mean() + settings.multimodal_weight * mean_where(final.min(-1)[:, 1:], exist),
        "multimodal": mean_where(nearest[:, 1:], exist),
        "mean": errors[:, 0].mean(),
        "likely": jnp.sum(jax.lax.stop_gradient(jax.nn.softmax(logits)) * errors[:, 0], -1).mean(),
        "choice": cost[:, 0].mean(),
    }
    if settings.diversity_weight:
        whole = predicted[:, :, :-1].reshape(*logits.shape, -1) / (predicted.shape[2] - 1) ** 0.5
        terms["diversity"] = hinge_diversity(geometry.pair_distances(whole), settings.diversity_margin)
    if settings.realism_weight:
        real = truths[:, :, -2:].reshape(-1, truths.shape[-1])
        late = predicted[:, :, -2]
        flat = late.reshape(-1, late.shape[-1])
        closest = real[geometry.squared_distances(jax.lax.stop_gradient(flat), real).argmin(-1)]
        terms["realism"] = jnp.sum(jnp.square(flat - closest), -1).mean()
    return terms
