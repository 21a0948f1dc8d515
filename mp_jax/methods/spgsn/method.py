"""SPGSN as a method."""

from typing import Any

from jax import Array

from mp_jax.body.task import Task
from mp_jax.data.batches import Batch
from mp_jax.layers.basic import Mode
from mp_jax.layers.frequency import Frequencies, all_joints, modelled
from mp_jax.losses.poses import mpjpe
from mp_jax.methods.base import Fit, Forecaster, Futures, Loss, State, Step, Train, repeated
from mp_jax.methods.spgsn.network import SpgsnNetwork
from mp_jax.methods.spgsn.parts import part_nodes
from mp_jax.methods.spgsn.settings import SpgsnSettings


class Spgsn(Forecaster):
    Settings = SpgsnSettings
    settings: SpgsnSettings
    cpu_batch = 16

    def __init__(self, settings: SpgsnSettings, task: Task) -> None:
        super().__init__(settings, task)
        self.frequencies = Frequencies(task, settings.coefficients)
        part_nodes(task, settings.parts)  # Names any role that the parts need and the skeleton lacks.

    def stages(self) -> list[Fit | Train]:
        return [Train("network", self._init, self._loss)]

    def _network(self, mode: Mode) -> SpgsnNetwork:
        return SpgsnNetwork(self.settings, self.task, mode)

    def _inputs(self, history: Array) -> Array:
        return self.frequencies.encode(self.settings.scale * history)

    def _init(self, key: Array) -> Any:
        return self._network(Mode()).init(key, self._inputs(self.blank()))

    def _loss(self, variables: Any, batch: Batch, step: Step) -> Loss:
        (coefficients, _), updates = step.apply(self._network(step.mode), variables, self._inputs(batch.history))
        error = mpjpe(
            self.frequencies.decode(coefficients)[:, 0],
            self.settings.scale * modelled(self.task, batch.whole),
        )
        return Loss(error, {"mpjpe": error}, updates)

    def sample(self, state: State, history: Array, keys: Array, samples: int, **options: Any) -> Futures:
        coefficients, _ = self._network(Mode()).apply(state["network"], self._inputs(history))
        future = self.frequencies.decode(coefficients, self.task.history) / self.settings.scale  # type: ignore[arg-type]
        return repeated(all_joints(self.task, future, history), samples)

    def readout(self, state: State, history: Array) -> dict[str, Array]:
        """`spectrum_PART` [batch, block, band], and graphs such as `upper_to_lower` [batch, block, source, target]."""
        return self._network(Mode()).apply(state["network"], self._inputs(history))[1]  # type: ignore[return-value]
