"""Futures longer than a model's own, by forecasting on from the end of each."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mp_jax.body.task import Task
from mp_jax.errors import InputError, is_number

LONGEST = 10.0  # Seconds.
_KEPT = 0.5  # The share of a continuation that is kept. Its far end is its least sure.
_GROWTH = 1.0  # Beyond the model's horizon, the radius grows with this power of time.


def frames_of(horizon: Any, task: Task) -> int:
    """A horizon in seconds, or None for the model's own, as a number of frames."""
    if horizon is None:
        return task.horizon
    if not is_number(horizon) or not 0 < horizon <= LONGEST:
        raise InputError(f"The horizon must be a number of seconds, over 0 and at most {LONGEST:g}, not {horizon!r}.")
    return max(math.ceil(float(horizon) * task.fps - 0.01), 1)


def continued(
    task: Task, history: Any, futures: Any, frames: int, step: Callable[[Any, int], Any], xp: Any = np
) -> Any:
    """`futures` [..., sample, time, joint, 3] at a length of `frames`. `xp` is NumPy or JAX's.

    `step(histories, number)` gives one future of each of a batch of histories.
    """
    if frames <= task.horizon:
        return futures[..., :frames, :, :]
    past = xp.broadcast_to(history[..., None, :, :, :], (*futures.shape[:-3], *history.shape[-3:]))
    whole, start = xp.concatenate([past, futures], axis=-3), past.shape[-3]
    # One length for every step, so that it compiles once.
    seen, kept = min(task.history, whole.shape[-3]), max(round(_KEPT * task.horizon), 1)
    for number in range(math.ceil((frames - task.horizon) / kept)):
        more = step(whole[..., -seen:, :, :], number)
        whole = xp.concatenate([whole, more[..., :kept, :, :]], axis=-3)
    return whole[..., start : start + frames, :, :]


def widened(radius: np.ndarray, frames: int) -> np.ndarray:
    """`radius` [..., time, joint] at a length of `frames`."""
    own, times = radius.shape[-2], np.arange(frames)
    return radius[..., np.minimum(times, own - 1), :] * np.maximum((times + 1) / own, 1)[:, None] ** _GROWTH
