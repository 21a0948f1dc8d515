"""The Anchor MLP as a method."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mp_jax.body.task import Task
from mp_jax.data.batches import Batch, Windows
from mp_jax.data.pseudo_futures import PseudoFutures
from mp_jax.errors import InputError
from mp_jax.layers.basic import Mode
from mp_jax.methods.anchor_mlp import body, losses
from mp_jax.methods.anchor_mlp.gated.method import GatedForm
from mp_jax.methods.anchor_mlp.network import AnchorNetwork
from mp_jax.methods.anchor_mlp.settings import AnchorMlpSettings
from mp_jax.methods.base import Fit, Forecaster, Futures, Loss, State, Step, Train, repeated
from mp_jax.methods.choice import choose_anchors
from mp_jax.ops.sharding import shard


class AnchorMlp(Forecaster):
    Settings = AnchorMlpSettings
    settings: AnchorMlpSettings
    roles = ("left_hip", "right_hip", "left_shoulder", "right_shoulder")
    forecasts_root = True
    cpu_batch = 16

    def __init__(self, settings: AnchorMlpSettings, task: Task) -> None:
        super().__init__(settings, task)
        if task.history < 2:
            raise InputError("The Anchor MLP needs a data.history of at least 2 frames.")

    @property
    def default_samples(self) -> int:
        return self.settings.anchors

    def stages(self) -> list[Fit | Train]:
        settings = self.settings
        others = PseudoFutures(settings.pseudo_futures, settings.candidate_stride, gap=0.0, searched=settings.searched)
        windows = Windows(others if settings.anchors > 1 else None, settings.frames)
        if settings.form == "gated":
            return [GatedForm(settings, self.task).stage(windows, self.blank())]
        return [Train("network", self._init, self._loss, windows)]

    def _network(self, mode: Mode) -> AnchorNetwork:
        return AnchorNetwork(self.settings, self.task, mode)

    def _init(self, key: Array) -> Any:
        tracks = body.tracks(self.task, body.observe(self.task, self.blank()))
        return self._network(Mode()).init(key, tracks, jnp.arange(1))

    def _loss(self, variables: Any, batch: Batch, step: Step) -> Loss:
        settings, task = self.settings, self.task
        seen = body.observe(task, batch.history)
        (offsets, logits), updates = step.apply(
            self._network(step.mode), variables, body.tracks(task, seen), batch.frames
        )
        emphasis = jnp.repeat(jnp.array([1.0] * len(task.modelled) + [settings.root_weight] * task.root_path), 3)
        predicted = emphasis * body.moved(task, seen, shard(offsets))
        if settings.anchors == 1:
            terms = losses.single_terms(predicted, emphasis * body.as_parts(task, seen, batch.future[:, None]))
        else:
            truths = body.as_parts(task, seen, jnp.concatenate([batch.future[:, None], batch.others], 1))
            terms = losses.anchored_terms(settings, predicted, logits, emphasis * truths, batch.exist)
            if settings.pace_weight:
                present = emphasis * body.as_parts(task, seen, batch.history[:, None, -1:])
                terms["pace"] = losses.pace(present, predicted, emphasis * truths[:, :1], (batch.frames + 1) / task.fps)
        return Loss.weighted(terms, settings.weights(terms), updates)

    def sample(self, state: State, history: Array, keys: Array, samples: int, **options: Any) -> Futures:
        if self.settings.form == "gated":
            return GatedForm(self.settings, self.task).sample(state, history, keys, samples)
        task, single = self.task, self.settings.anchors == 1
        seen = body.observe(task, history)
        offsets, logits = self._network(Mode()).apply(
            state["network"],
            body.tracks(task, seen),
            np.arange(task.horizon),
            None if single else lambda logits: choose_anchors(logits, keys, samples)[0],
        )
        poses = body.as_poses(task, seen, body.moved(task, seen, offsets))
        return repeated(poses, samples) if single else Futures(poses, choose_anchors(logits, keys, samples)[1])  # type: ignore[arg-type]
