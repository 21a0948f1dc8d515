"""The labelled motions that a classifier trains on."""

import dataclasses
from typing import Any

from jax import Array

from mp_jax.data.batches import Batch, Feed, Windows
from mp_jax.errors import InputError


@dataclasses.dataclass(frozen=True)
class Motions:
    """Windows whose future is whole, even where the run keeps shorter clips for another stage.

    With `release`, a motion needs no past, and `data.balance` weighs the clips. Otherwise subjects and then
    their takes are equally likely.
    """

    release: bool

    def long_enough(self, feed: Feed) -> Feed:
        task = dataclasses.replace(feed.task, history=1) if self.release else feed.task
        frames = min(feed.protocol.lead, task.history) + task.horizon
        if not (clips := [clip for clip in feed.clips if len(clip) >= frames]):
            raise InputError(f"A classifier needs clips of {frames} frames, to train on and to validate on.")
        return feed._replace(task=task, protocol=dataclasses.replace(feed.protocol, shortest_future=0), clips=clips)

    def load(self, feed: Feed, frozen: dict[str, Any]) -> Any:
        return Windows(balance=None if self.release else 1.0).load(self.long_enough(feed), frozen)

    def draw(self, feed: Feed, data: Any, key: Array, size: int) -> Batch:
        return Windows().draw(self.long_enough(feed), data, key, size)
