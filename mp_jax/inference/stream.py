"""Forecasts from one pose at a time, as a camera or a robot gives them."""

import collections
from collections.abc import Callable
from typing import Any

import numpy as np

from mp_jax.body import resample
from mp_jax.body.motion import Motion
from mp_jax.body.quantiles import median
from mp_jax.body.rotations import length
from mp_jax.body.task import Task
from mp_jax.errors import InputError, is_number, warn
from mp_jax.inference.forecast_files import Forecast
from mp_jax.recordings.live import LiveRig

_CLOSEST = 1e-3  # Seconds. Of poses closer together only the latest is kept, which bounds the memory.
_LEAP = (1.0, 10.0)  # Metres, and metres a second. A body that moves further than both together is another.
_PATIENCE = 10  # So many long gaps in a row suggest a clock that does not count seconds.


class Stream:
    """What `Model.stream` gives. It keeps one history's worth of poses, and nothing else of the past."""

    def __init__(
        self,
        forecast: Callable[[Motion], Forecast],
        task: Task,
        min_history: int,
        rig: LiveRig,
        fps: float | None,
        max_gap: float,
    ) -> None:
        if fps is not None and not (is_number(fps) and fps > 0):
            raise InputError(f"fps must be a positive number, not {fps!r}.")
        if not (is_number(max_gap) and 0 <= max_gap <= 60):
            raise InputError(f"max_gap must be 0 to 60 seconds, not {max_gap!r}.")
        self._forecast, self._task, self._min_history, self._rig = forecast, task, min_history, rig
        self._period = None if fps is None else 1 / fps
        self._max_gap = max_gap + (self._period or 0)
        self._seen: collections.deque[tuple[float, np.ndarray]] = collections.deque()
        self.reset()

    def reset(self) -> None:
        """Forgets all poses and the clock."""
        self._seen.clear()
        self._clock: float | None = None
        self._gaps = 0

    def push(self, pose: Any, time: float | None = None) -> Forecast | None:
        """The forecast from this pose [joint, 3] and the earlier ones, in metres and Z up.

        It is None while nobody is seen, and until there is enough history. A joint that was not seen is NaN.
        `time` is in seconds; without it, poses are 1 / fps apart. A pose that is refused changes nothing.
        """
        time, pose = self._checked_time(time), self._rig.checked(pose)
        self._clock = time
        if not self._rig.shows_someone(pose):
            return None
        self._remember(time, pose)
        times = np.array([each for each, _ in self._seen]) - time
        count = min(resample.frames_within(-times[0], 1, self._task.fps) + 1, self._task.history)
        if count < self._min_history:
            return None
        understood = self._rig.understood(np.array([each for _, each in self._seen]))
        if understood is None:
            return None
        positions, skeleton = understood
        positions = self._rig.with_path(positions, skeleton, times)
        frames = np.asarray(np.interp(np.arange(1 - count, 1) / self._task.fps, times, np.arange(len(times))))
        return self._forecast(Motion(resample.at_frames(positions, frames), skeleton, self._task.fps))

    def _checked_time(self, time: Any) -> float:
        if time is None:
            if self._period is None:
                raise InputError("This stream has no fps, so each pose needs its time in seconds.")
            return 0.0 if self._clock is None else self._clock + self._period
        if not is_number(time):
            raise InputError(f"The time must be a finite number of seconds, not {time!r}.")
        if self._clock is not None and float(time) <= self._clock:
            raise InputError(
                f"Poses must come in time order, but {time} s is not after {self._clock} s. "
                "If the clock started again, call `reset`."
            )
        return float(time)

    def _remember(self, time: float, pose: np.ndarray) -> None:
        seen = self._seen
        if seen:
            gap = time - seen[-1][0]
            self._gaps = self._gaps + 1 if gap > self._max_gap + 1e-9 else 0
            if self._gaps == _PATIENCE:
                warn(f"Poses keep coming {gap:.3g} s apart, so there is never a history. Is their time in seconds?")
            moves = length(pose - seen[-1][1])
            leap = median(moves[~np.isnan(moves)]) if not np.isnan(moves).all() else 0
            if self._gaps or leap > _LEAP[0] + _LEAP[1] * gap:
                seen.clear()
        if len(seen) > 1 and time - seen[-2][0] < _CLOSEST:
            seen.pop()
        seen.append((time, pose))
        reach = (self._task.history - 1) / self._task.fps + self._max_gap
        while len(seen) > 1 and seen[1][0] <= time - reach:
            seen.popleft()
