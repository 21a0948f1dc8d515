"""Forecasts that need no training."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from mp_jax.methods.base import Fit, Forecaster, Futures, State, Train, repeated


class ZeroVelocity(Forecaster):
    """Holds the last pose."""

    Settings = dataclasses.make_dataclass("Settings", [], frozen=True)
    forecasts_root = True

    @property
    def min_history(self) -> int:
        return 1

    def stages(self) -> list[Fit | Train]:
        return []

    def velocity(self, history: Array) -> Array:
        return jnp.zeros_like(history[:, -1])

    def sample(self, state: State, history: Array, keys: Array, samples: int, **options: Any) -> Futures:
        frames = jnp.arange(1, self.task.horizon + 1)[:, None, None]
        return repeated((history[:, -1:] + frames * self.velocity(history)[:, None])[:, None], samples)


class ConstantVelocity(ZeroVelocity):
    """Continues each joint's last step."""

    @property
    def min_history(self) -> int:
        return 2

    def velocity(self, history: Array) -> Array:
        return history[:, -1] - history[:, -2]


BASELINES = {"zero_velocity": ZeroVelocity, "constant_velocity": ConstantVelocity}
