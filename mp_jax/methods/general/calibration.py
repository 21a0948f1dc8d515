"""Makes the radius and the probabilities true of clips that the network never saw."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mp_jax.body.task import Task
from mp_jax.methods.general.losses import COVERAGE

_PRIOR_SECONDS = 30  # The earlier calibration counts as much as so much held-out motion.


class Trials(NamedTuple):
    """Held-out windows, forecast without calibration."""

    logits: Float[np.ndarray, "window future"]
    nearest: np.ndarray  # [window]: the future with the least mean error.
    misses: Float[np.ndarray, "window time joint"]  # The first future's error, in radii.


def neutral(task: Task) -> dict[str, Any]:
    """`sharpness` scales the logits, `favour` is added to the first, and `widening` scales the radius."""
    widening = np.ones((task.horizon, len(task.skeleton)), np.float32)
    return {"sharpness": np.ones((), np.float32), "favour": np.zeros((), np.float32), "widening": widening}


def probabilities(logits: Float[Array, "batch future"], calibration: dict[str, Any]) -> Array:
    """The first future must come out likeliest, so it shares evenly with any that would outrank it."""
    count = logits.shape[-1]
    chances = jax.nn.softmax(calibration["sharpness"] * logits + calibration["favour"] * (np.arange(count) == 0))
    ranked = jnp.concatenate([chances[:, :1], jax.lax.top_k(chances[:, 1:], count - 1)[0]], 1)
    level = (jnp.cumsum(ranked, 1) / np.arange(1, count + 1)).max(1, keepdims=True)
    return jnp.concatenate([level, jnp.minimum(chances[:, 1:], level)], 1)


def fit(trials: Trials, seconds: float, prior: dict[str, Any]) -> dict[str, Any]:
    """From trials that were drawn from so many `seconds` of motion."""
    from scipy.optimize import brentq, minimize_scalar

    def chances(sharpness: float, favour: float) -> np.ndarray:
        return np.asarray(probabilities(jnp.asarray(trials.logits), {"sharpness": sharpness, "favour": favour}))

    def fair(sharpness: float) -> float:
        """The favour at which the first future is nearest as often as it claims, as far as any can do that."""

        def excess(favour: float) -> float:
            return chances(sharpness, favour)[:, 0].mean() - np.mean(trials.nearest == 0)

        return -2.0 if excess(-2) > 0 else 4.0 if excess(4) < 0 else brentq(excess, -2, 4, xtol=1e-3)

    def surprise(sharpness: float) -> float:
        return -np.log(chances(sharpness, fair(sharpness))[np.arange(len(trials.nearest)), trials.nearest]).mean()

    sharpness = minimize_scalar(surprise, bounds=(0.1, 2), options={"xatol": 0.01}).x
    found = {"sharpness": sharpness, "favour": fair(sharpness), "widening": np.quantile(trials.misses, COVERAGE, 0)}
    trust = seconds / (seconds + _PRIOR_SECONDS)
    return {name: np.asarray(trust * found[name] + (1 - trust) * prior[name], np.float32) for name in prior}
