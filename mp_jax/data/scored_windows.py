"""Which windows of a split a protocol scores."""

import numpy as np

from mp_jax.data.protocols import Protocol
from mp_jax.data.records import Clip
from mp_jax.errors import InputError, warn

_SEED = 1234567890  # The literature's seed for Human3.6M.


def _by_action(clips: list[Clip]) -> dict[str, list[int]]:
    actions: dict[str, list[int]] = {}
    for index, clip in enumerate(clips):
        actions.setdefault(clip.action, []).append(index)
    return actions


def _h36m(clips: list[Clip]) -> list[tuple[int, int]]:
    windows = []
    for action, takes in _by_action(clips).items():
        if len(takes) != 2 or min(len(clips[take]) for take in takes) <= 166:
            warn(f"Left out {action}: its 256 windows need both takes, each longer than 166 frames.")
            continue
        random = np.random.RandomState(_SEED)
        for _ in range(128):
            windows += [(take, random.randint(16, len(clips[take]) - 150) + 50) for take in takes]
    return windows


def scored_windows(protocol: Protocol, clips: list[Clip]) -> np.ndarray:
    """[window, 2]: the clip, and the first frame of the future."""

    def starts(indices: list[int] | range, stride: int = 1, last: int = 1) -> list[tuple[int, int]]:
        return [
            (index, start)
            for index in indices
            for start in range(protocol.lead, len(clips[index]) - protocol.horizon + last, stride)
        ]

    if protocol.windows == "stride":
        windows = starts(range(len(clips)), protocol.stride, last=0)
    elif protocol.windows == "all":
        windows = starts(range(len(clips)))
    elif protocol.windows == "h36m":
        windows = _h36m(clips)
    else:
        windows = []
        for choices in filter(None, map(starts, _by_action(clips).values())):
            picks = np.random.RandomState(_SEED).permutation(len(choices))[: protocol.per_action]
            windows += [choices[pick] for pick in sorted(picks)]
    if not windows:
        raise InputError(f"No clip is long enough to give a window for the protocol {protocol.name}.")
    return np.array(windows, np.int32)
