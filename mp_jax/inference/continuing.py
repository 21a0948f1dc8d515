"""Futures longer than a model's own, by going on from the end of each."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mp_jax.body.looping import carried_on
from mp_jax.body.motion import Motion
from mp_jax.body.task import Task
from mp_jax.errors import InputError, is_number

LONGEST = 10.0  # Seconds.
_KEPT = 0.5  # The share of a continuation that is kept. Its far end is its least sure.
_GROWTH = 0.8  # Beyond its horizon the radius grows with this power of time, as held-out people's errors do.


def frames_of(horizon: Any, task: Task) -> int:
    """A horizon in seconds, or None for the model's own, as a number of frames."""
    if horizon is None:
        return task.horizon
    if not is_number(horizon) or not 0 < horizon <= LONGEST:
        raise InputError(f"The horizon must be a number of seconds, over 0 and at most {LONGEST:g}, not {horizon!r}.")
    return max(math.ceil(float(horizon) * task.fps - 0.01), 1)


def continued(
    task: Task, history: np.ndarray, futures: np.ndarray, frames: int, step: Callable[[np.ndarray, int], np.ndarray]
) -> np.ndarray:
    """`futures` [..., sample, time, joint, 3] at a length of `frames`.

    A future that ends in a steady walk or run repeats its last cycle. Forecasts of forecasts would slow down, since
    a model hedges toward its horizon and then takes that for a halt. Any other future goes on by `step`, which gives
    one future of each of a batch of histories, and takes the step's number.
    """
    if frames <= task.horizon:
        return futures[..., :frames, :, :]
    start, shape = history.shape[-3], futures.shape[:-3]
    whole = np.zeros((*shape, start + frames, *history.shape[-2:]), futures.dtype)
    whole[..., :start, :, :], whole[..., start : start + task.horizon, :, :] = history[..., None, :, :, :], futures
    whole = whole.reshape(-1, *whole.shape[-3:])
    looped = np.zeros(len(whole), bool)
    # One length for every step, so that it compiles once.
    seen, kept = min(task.history, start + task.horizon), max(round(_KEPT * task.horizon), 1)
    for number, end in enumerate(range(start + task.horizon, start + frames, kept)):
        for index in np.flatnonzero(~looped & task.root_path):
            more = carried_on(Motion(whole[index, :end], task.skeleton, task.fps), (start + frames - end) / task.fps)
            whole[index, : len(more)], looped[index] = more, len(more) > end
        if looped.all():
            break
        more = step(whole[:, end - seen : end], number)
        whole[~looped, end : end + kept] = more[~looped, : min(kept, start + frames - end)]
    return whole[:, start:].reshape(*shape, frames, *history.shape[-2:])


def widened(radius: np.ndarray, frames: int) -> np.ndarray:
    """`radius` [..., time, joint] at a length of `frames`."""
    own, times = radius.shape[-2], np.arange(frames)
    return radius[..., np.minimum(times, own - 1), :] * np.maximum((times + 1) / own, 1)[:, None] ** _GROWTH
