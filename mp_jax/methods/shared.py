"""Stages and helpers that more than one method uses."""

import dataclasses
from collections.abc import Callable

import jax
from jax import Array

from mp_jax.data.batches import Feed
from mp_jax.losses.anatomy import fit_angle_limits
from mp_jax.methods.base import Fit, State


def angle_limits_stage() -> Fit:
    def fit(feed: Feed, _: State) -> dict[str, object]:
        clean = feed._replace(augment=dataclasses.replace(feed.augment, noise=0.0))
        return {"limits": fit_angle_limits(feed.task, clean.whole_clips())}

    return Fit("angles", fit)


def per_history(
    draw: Callable[[Array, tuple[int, ...]], Array], keys: Array, shape: tuple[int, ...], batch_axis: int = 0
) -> Array:
    """Random values of `shape`, such as `jax.random.normal`'s, with each history's from its own key."""
    each = shape[:batch_axis] + shape[batch_axis + 1 :]
    return jax.vmap(lambda key: draw(key, each), out_axes=batch_axis)(keys)
