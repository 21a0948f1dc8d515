"""Training and using a classifier of futures."""

import dataclasses
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jax import Array
from jaxtyping import Float

from mp_jax.data.batches import Batch, Feed, Windows
from mp_jax.errors import InputError
from mp_jax.layers.basic import Mode
from mp_jax.layers.frequency import modelled
from mp_jax.losses.poses import mean_where
from mp_jax.methods.base import Fit, Loss, Method, State, Step, Train, check_choice, check_positive
from mp_jax.methods.classifiers.networks import CooccurrenceClassifier, GruClassifier
from mp_jax.ops.precision import exact_products


@dataclasses.dataclass(frozen=True)
class ClassifierSettings:
    """Fields whose names do not explain them.

    Attributes:
        kind: `gru`, `moac` or `fac`.
        motion_noise, pose_noise: Deviations in metres. MOAC and FAC add each to half of the training windows.
        scale: MOAC's and FAC's units per metre.
    """

    kind: str = "gru"
    width: int = 128
    motion_noise: float = 0.02
    pose_noise: float = 0.03
    scale: float = 1000.0

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, "gru", "moac", "fac")
        check_positive(self, "width", "scale")


class Classifier(Method):
    """Names the action of a motion as long as the protocol's horizon."""

    Settings = ClassifierSettings
    settings: ClassifierSettings
    forecasts_root = True

    @property
    def kind(self) -> str:
        return self.settings.kind

    def check(self, feed: Feed) -> None:
        if len(self.task.actions) < 2:
            raise InputError(
                f"A classifier needs at least two action labels, and {feed.protocol.dataset} has "
                f"{len(self.task.actions)}. `prepare folder` takes them from the names of subfolders."
            )

    def stages(self) -> list[Fit | Train]:
        return [Train("classifier", self._init, self._loss, Windows(balance=1.0))]

    def _network(self, mode: Mode) -> nn.Module:
        network = GruClassifier if self.kind == "gru" else CooccurrenceClassifier
        return network(len(self.task.actions), self.settings.width, mode)

    def _inputs(self, motions: Float[Array, "batch time joint 3"], key: Array | None = None) -> list[Array]:
        settings, poses = (
            self.settings,
            modelled(self.task, motions - motions[..., self.task.skeleton.root, None, :]),
        )
        if self.kind == "gru":
            return [poses]
        streams = [jnp.diff(poses, axis=1, prepend=poses[:, :1]), poses][: 1 + (self.kind == "fac")]
        if key is not None:
            for index, deviation in enumerate((settings.motion_noise, settings.pose_noise)[: len(streams)]):
                chance_key, noise_key = jax.random.split(jax.random.fold_in(key, index))
                noisy = jax.random.bernoulli(chance_key, 0.5, (len(poses), 1, 1, 1))
                streams[index] += noisy * deviation * jax.random.normal(noise_key, poses.shape)
        return [settings.scale * stream for stream in streams]

    def _init(self, key: Array) -> Any:
        return self._network(Mode()).init(key, *self._inputs(self.blank(self.task.horizon)))

    def _loss(self, variables: Any, batch: Batch, step: Step) -> Loss:
        inputs = self._inputs(batch.future, step.key if step.mode.train else None)
        (logits, _), updates = step.apply(self._network(step.mode), variables, *inputs)
        labelled = batch.actions >= 0
        costs = optax.softmax_cross_entropy_with_integer_labels(logits.astype(jnp.float32), batch.actions * labelled)
        terms = {
            "cross_entropy": mean_where(jnp.asarray(costs), labelled),
            "accuracy": mean_where((logits.argmax(-1) == batch.actions).astype(jnp.float32), labelled),
        }
        return Loss(terms["cross_entropy"], terms, updates)

    @exact_products()
    def classify(self, state: State, futures: Float[Array, "batch sample time joint 3"]) -> tuple[Array, Array | None]:
        """Logits [batch, sample, action], and the features for FID if this kind has them."""

        def one_sample(motions: Array) -> Any:
            return self._network(Mode()).apply(state["classifier"], *self._inputs(motions))

        return jax.vmap(one_sample, in_axes=1, out_axes=1)(futures)
