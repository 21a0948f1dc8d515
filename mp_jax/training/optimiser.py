"""Adam with the papers' schedules. Its whole state is the two moments, so checkpoints name them plainly."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array

from mp_jax.runs.config import Optimiser


def progress(settings: Optimiser, step: Array, steps: int) -> Array:
    """The share of the stage that is done before `step`, in whole epochs if it counts them."""
    if not settings.epochs:
        return step / steps
    return jnp.floor((step + 0.5) / steps * settings.epochs) / settings.epochs


def learning_rate(settings: Optimiser, progress: Array) -> Array:
    """The rate at `progress`, the share of the stage that is done."""
    if settings.schedule == "steps":
        slack = 0.01 / settings.epochs if settings.epochs else 0  # So that rounding cannot delay a fall by an epoch.
        return settings.learning_rate * settings.factor ** jnp.sum(progress + slack >= jnp.array(settings.milestones))
    turn = settings.milestones[0]
    fall = jnp.clip((progress - turn) / max(1 - turn, 1e-9), 0, 1)
    if settings.schedule == "linear":
        return settings.learning_rate * (1 - (1 - settings.factor) * fall)
    warm = jnp.minimum(0.05 + progress / turn, 1) if turn else 1
    return settings.learning_rate * warm * (1 - (1 - settings.factor) * jnp.sin(fall * jnp.pi / 2) ** 2)


def initial_moments(params: Any) -> dict[str, Any]:
    return {name: optax.tree.zeros_like(params) for name in ("mean", "square")}


def update(
    settings: Optimiser, params: Any, gradients: Any, moments: dict[str, Any], step: Array, rate: Array
) -> tuple[Any, dict[str, Any]]:
    """The parameters and moments after step number `step`, counted from 0."""

    def through(transform: optax.GradientTransformation, updates: Any) -> Any:
        return transform.update(updates, transform.init(params), params)[0]

    if settings.clip:
        gradients = through(optax.clip_by_global_norm(settings.clip), gradients)
    if settings.weight_decay and not settings.decoupled:
        gradients = through(optax.add_decayed_weights(settings.weight_decay), gradients)
    state = optax.ScaleByAdamState(step, moments["mean"], moments["square"])
    updates, new = optax.scale_by_adam().update(gradients, state)
    if settings.weight_decay and settings.decoupled:
        kernels = jax.tree.map_with_path(lambda path, _: path[-1].key.endswith("kernel"), params)
        updates = through(optax.add_decayed_weights(settings.weight_decay, kernels), updates)
    params = optax.apply_updates(params, optax.tree.scale(-rate, updates))
    return params, {"mean": new.mu, "square": new.nu}  # type: ignore[union-attr]
