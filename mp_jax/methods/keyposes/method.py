"""Keyposes as a method: clusters, then the GRU with scheduled sampling."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mp_jax.body.task import Task
from mp_jax.data.batches import Feed
from mp_jax.errors import InputError
from mp_jax.layers.basic import Mode
from mp_jax.layers.frequency import all_joints, modelled
from mp_jax.methods.base import Fit, Forecaster, Futures, Loss, State, Step, Train
from mp_jax.methods.keyposes import rollout, tokens
from mp_jax.methods.keyposes.network import KeyposeGru, Memory
from mp_jax.methods.keyposes.sequences import Sequence, Sequences
from mp_jax.methods.keyposes.settings import KeyposesSettings


def forcing_probability(settings: KeyposesSettings, progress: Array) -> Array:
    """Equation 2, held for the first five epochs."""
    if not settings.forcing:
        return jnp.zeros(())
    epoch = jnp.floor(progress * settings.epochs)
    return settings.forcing / (settings.forcing + jnp.exp(jnp.maximum(epoch - 5, 0) / settings.forcing))


class Keyposes(Forecaster):
    Settings = KeyposesSettings
    settings: KeyposesSettings
    options = ("temperature",)
    cpu_batch = 4

    def __init__(self, settings: KeyposesSettings, task: Task) -> None:
        super().__init__(settings, task)
        self._sequences = Sequences(settings)
        if task.face_forward:
            raise InputError("Keyposes clusters whole clips, which have no one heading. Unset data.face_forward.")
        if task.history < (needed := settings.observed * tokens.CLASS_FRAMES[0]):
            raise InputError(
                f"Keyposes reads {settings.observed} keyposes of the past, and {task.history} frames are too few "
                f"to hold them. Set --config.data.history to {needed} or more, such as 200."
            )

    @property
    def default_samples(self) -> int:
        return 1 if self.settings.greedy else 100

    @property
    def min_history(self) -> int:
        return 2

    def check(self, feed: Feed) -> None:
        self._sequences.values(feed)

    def stages(self) -> list[Fit | Train]:
        return [
            Fit("clusters", self._sequences.cluster),
            Train("network", self._init, self._loss, self._sequences),
        ]

    def _init(self, key: Array) -> Any:
        token, duration = jnp.zeros(self.settings.clusters), tokens.duration_token(jnp.array(0))
        return KeyposeGru(Mode()).init(key, rollout.empty_memory(self.settings), token, duration)

    def _loss(self, variables: Any, batch: Sequence, step: Step) -> Loss:
        """Equation 1. Arrays here are [keypose, batch, ...]."""
        settings, centres = self.settings, step.frozen["clusters"]["centres"]
        values, durations, exist = (x.swapaxes(0, 1) for x in batch)
        closeness, classes = tokens.closeness(centres, values), tokens.duration_class(durations)
        between_centres, positions = tokens.closeness(centres, centres), np.arange(len(values) - 1)

        noise_key, forcing_key = jax.random.split(step.key)
        noise = step.mode.train * settings.token_noise * jax.random.normal(noise_key, closeness[:-1].shape)
        # Validation always forces, so that its score measures the same thing all through training.
        chance = forcing_probability(settings, step.progress) if step.mode.train else 1.0
        forced = jax.random.bernoulli(forcing_key, chance, exist.shape[1:]) | (positions < settings.observed)[:, None]

        def advance(carry: tuple[Memory, Array, Array], inputs: tuple[Array, ...]) -> tuple[Any, list[Array]]:
            memory, label, duration = carry
            true_closeness, true_class, exists, force, noise = inputs
            near = jnp.where(force[:, None], true_closeness, between_centres[label])
            token = jax.nn.softmax((near + noise) / settings.token_temperature)
            duration = tokens.duration_token(jnp.where(force, true_class, duration))
            outputs: Any = KeyposeGru(step.mode).apply(variables, memory, token, duration)
            new, *logits = outputs
            return (rollout.remember(exists, new, memory), logits[0].argmax(-1), logits[1].argmax(-1)), logits

        nothing = jnp.zeros(exist.shape[1], int)
        start = rollout.empty_memory(settings, exist.shape[1]), nothing, nothing
        _, logits = jax.lax.scan(advance, start, (closeness[:-1], classes[:-1], exist[:-1], forced, noise))

        # Outputs that are still in the past count for i / observed, or not at all.
        ramp = np.minimum((positions + 1) / settings.observed, 1)
        weights = (ramp if settings.supervise_past else np.floor(ramp))[:, None] * (exist[:-1] & exist[1:])

        def cross_entropy(logits: Array, target: Array) -> Array:
            return -jnp.sum(weights * jnp.sum(target * jax.nn.log_softmax(logits), -1)) / weights.sum()

        terms = {
            "soft": cross_entropy(logits[0], jax.nn.softmax(closeness[1:] / settings.token_temperature)),
            "hard": cross_entropy(logits[0], jax.nn.one_hot(closeness[1:].argmax(-1), settings.clusters)),
            "duration": cross_entropy(logits[1], tokens.duration_target(classes[1:])),
        }
        return Loss.weighted(terms, {name: getattr(settings, f"{name}_weight") for name in terms}, {})

    def sample(self, state: State, history: Array, keys: Array, samples: int, **options: Any) -> Futures:
        """`temperature` replaces the config's; 0 is greedy."""
        settings, horizon, centres = self.settings, self.task.horizon, state["clusters"]["centres"]
        temperature = options.get("temperature", 0.0 if settings.greedy else settings.temperature)
        poses = jax.lax.collapse(modelled(self.task, history), 2, 4)
        past = jax.vmap(lambda one: rollout.past_keyposes(settings, centres, one))(poses)
        steps = -(-horizon // tokens.CLASS_FRAMES[0])  # Enough even if every duration is the shortest.
        labels, durations = rollout.roll_out(
            settings, state["network"], centres, past, keys, samples, steps, temperature
        )
        futures = rollout.interpolate(poses[:, -1], centres[labels], durations, horizon)
        return Futures(all_joints(self.task, futures.reshape(*futures.shape[:3], -1, 3), history))
