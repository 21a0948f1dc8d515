"""A method of two stages with next to nothing to compile. Each of its settings bears on one part."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from mp_jax.methods.base import Forecaster, Loss, Train, repeated


@dataclasses.dataclass(frozen=True)
class Settings:
    bend: float = 0.0  # One entry of a large constant in the first stage's loss.
    pull: float = 1.0  # Of the second stage alone.
    gain: float = 1.0  # Of the forecast alone.
    note: str = ""


class Drift(Forecaster):
    Settings = Settings

    def stages(self):
        def init(key):
            return {"params": {"shift": 0.1 * jax.random.normal(key, (45,))}}

        def first(variables, batch, step):
            target = np.linspace(0, 0.1, 45 * 200, dtype=np.float32).reshape(200, 45)
            target[100, 20] += self.settings.bend
            return Loss.weighted({"gap": jnp.square(variables["params"]["shift"] - target).mean()}, {"gap": 1}, {})

        def second(variables, batch, step):
            gap = variables["params"]["shift"] - self.settings.pull * step.frozen["first"]["params"]["shift"]
            return Loss.weighted({"gap": jnp.square(gap).mean()}, {"gap": 1}, {})

        return [Train("first", init, first), Train("second", init, second)]

    def sample(self, state, history, keys, samples):
        pose = history[:, -1] + self.settings.gain * state["second"]["params"]["shift"].reshape(15, 3)
        return repeated(jnp.repeat(pose[:, None, None], self.task.horizon, axis=2), samples)
