"""Carries on a steady walk or run by repeating its last cycle."""

from collections.abc import Sequence

import numpy as np

from mp_jax.body import parts
from mp_jax.body.motion import Motion
from mp_jax.body.rotations import about

_CYCLE = (0.5, 1.6)  # Seconds.
_TRAVELLING = 0.5  # Metres a second.
_ALIKE = 0.06  # Metres: the most that joints may differ from one cycle to the next, as a root mean square.
_LOOK_BACK = 0.1  # Seconds. The pose so much earlier must match too, so that the speeds do.
_LEVEL = 0.04  # Metres that the hips may climb in a cycle.


def _cycle(motion: Motion) -> tuple[int, np.ndarray, np.ndarray] | None:
    """The last cycle's length, and the turn and shift that take its first pose to its last."""
    poses, skeleton, lag = motion.positions.astype(float), motion.skeleton, round(_LOOK_BACK * motion.fps)
    periods = np.arange(round(_CYCLE[0] * motion.fps), min(round(_CYCLE[1] * motion.fps), len(poses) - lag))
    if not len(periods):
        return None
    hips = parts.middle(poses, skeleton, "hip")
    left = parts.leftward(poses, skeleton, "hip") + parts.leftward(poses, skeleton, "shoulder")
    headings, starts = np.arctan2(left[:, 1], left[:, 0]), len(poses) - 1 - periods
    turns = about(np.array([0.0, 0, 1]), headings[-1] - headings[starts])
    earlier = (poses[starts[:, None] - np.array([lag, 0])] - hips[starts][:, None, None]) @ turns[:, None].mT
    gaps = np.sqrt(np.square(earlier - (poses[[-1 - lag, -1]] - hips[-1])).sum(axis=-1).mean(axis=(1, 2)))
    best = gaps.argmin()
    travel = hips[-1] - hips[starts[best]]
    speed = np.linalg.norm(travel[:2]) * motion.fps / periods[best]
    if gaps[best] > _ALIKE * max(speed / 2, 1) or speed < _TRAVELLING or abs(travel[2]) > _LEVEL:
        return None
    return periods[best], turns[best], (hips[-1] - turns[best] @ hips[starts[best]]) * (1, 1, 0)


def carried_on(motion: Motion, seconds: float, spare: Sequence[float] = (0.0,)) -> np.ndarray:
    """The positions with so many more seconds, if they end in steady travel. Otherwise as they are.

    `spare` holds the seconds that may be left off their end, which are tried in turn.
    """
    for spoilt in spare:
        kept = motion.positions[: len(motion) - round(spoilt * motion.fps)]
        if found := _cycle(Motion(kept, motion.skeleton, motion.fps)):
            break
    else:
        return motion.positions
    period, turn, shift = found
    pieces, cycle = [kept], kept[-1 - period :]
    for _ in range(int((seconds + spoilt) * motion.fps) // period + 2):
        cycle = cycle @ turn.T + shift
        seam = (pieces[-1][-1] - cycle[0]) * np.linspace(1, 0, period + 1)[:, None, None]
        pieces.append((cycle + seam)[1:])
    return np.concatenate(pieces)[: len(motion) + round(seconds * motion.fps)].astype(np.float32)
