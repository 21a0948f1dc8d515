"""The training clips as sequences of keyposes, their clusters, and batches drawn from them."""

import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.cluster.vq import kmeans2

from mp_jax.data.batches import Feed
from mp_jax.errors import InputError
from mp_jax.methods.keyposes import extraction
from mp_jax.methods.keyposes.settings import KeyposesSettings
from mp_jax.ops.sharding import shard

_extract = jax.jit(extraction.extract, static_argnums=0)
_prune = jax.jit(extraction.prune, static_argnums=0)


class Sequence(NamedTuple):
    """Keyposes in a row, [batch, keypose, ...]. A duration counts the frames since the keypose before."""

    values: Any
    durations: Any
    exist: Any


class _Data(NamedTuple):
    values: np.ndarray
    durations: np.ndarray
    clips: np.ndarray  # Which clip each keypose is from.
    presents: np.ndarray  # The keyposes that have a successor.


class Sequences:
    """Batches of `observed` + `predicted` keyposes. Places beyond a clip's ends are marked as not existing."""

    def __init__(self, settings: KeyposesSettings) -> None:
        self._settings = settings
        self._found: tuple[Any, list[extraction.Keyposes]] = (None, [])

    def _keyposes(self, feed: Feed) -> list[extraction.Keyposes]:
        """Each clip's keyposes. Checking, clustering and loading all ask, so the last answer is kept."""
        if self._found[0] is not feed:
            found = []
            for clip in feed.whole_clips():
                poses = clip.positions[:, feed.task.modelled].reshape(len(clip), -1)
                size = 512  # Few padded lengths, so few compilations.
                while size < len(poses):
                    size *= 8
                padded = np.pad(poses, ((size - len(poses), 0), (0, 0)))
                found.append(jax.device_get(_extract(self._settings, padded, np.int32(size - len(poses)))))
            self._found = feed, found
        return self._found[1]

    def values(self, feed: Feed) -> np.ndarray:
        values = np.concatenate([values[marks] for marks, values in self._keyposes(feed)])
        if (distinct := len(np.unique(values, axis=0))) < self._settings.clusters:
            raise InputError(
                f"The training clips have {distinct} keyposes, too few for {self._settings.clusters} clusters. "
                "Lower --config.model.clusters or --config.model.threshold."
            )
        return values

    def cluster(self, feed: Feed, _: Any) -> dict[str, np.ndarray]:
        values = self.values(feed).astype(float)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")  # It keeps its centre.
            centres, _ = kmeans2(values, _spread_out(values, self._settings.clusters, feed.seed), 30, minit="matrix")
        return {"centres": centres.astype(np.float32)}

    def load(self, feed: Feed, frozen: dict[str, Any]) -> _Data:
        centres, kept, durations = frozen["clusters"]["centres"], [], []
        for marks, values in self._keyposes(feed):
            frames = np.flatnonzero(_prune(self._settings, marks, jax.jit(extraction.nearest)(centres, values)))
            kept.append(values[frames])
            durations.append(np.diff(frames, prepend=frames[0]).astype(np.int32))
        clips = np.repeat(np.arange(len(kept), dtype=np.int32), [len(values) for values in kept])
        presents = np.flatnonzero(clips[1:] == clips[:-1]).astype(np.int32)
        return _Data(np.concatenate(kept), np.concatenate(durations), clips, presents)

    def draw(self, feed: Feed, data: _Data, key: Array, size: int) -> Sequence:
        present = data.presents[shard(jax.random.randint(key, (size,), 0, len(data.presents)))][:, None]
        places = present + jnp.arange(1 - self._settings.observed, self._settings.predicted + 1)
        held = jnp.clip(places, 0, len(data.clips) - 1)
        return Sequence(
            data.values[held],
            data.durations[held],
            (held == places) & (data.clips[held] == data.clips[present]),
        )


def _spread_out(values: np.ndarray, count: int, seed: int) -> np.ndarray:
    """k-means++ starting points, in time linear in `count`. SciPy's own takes its square."""
    random = np.random.default_rng(seed)
    chosen, squares = [int(random.integers(len(values)))], np.full(len(values), np.inf)
    while len(chosen) < count:
        squares = np.minimum(squares, np.square(values - values[chosen[-1]]).sum(1))
        chosen.append(random.choice(len(values), p=squares / squares.sum()))
    return values[chosen]
