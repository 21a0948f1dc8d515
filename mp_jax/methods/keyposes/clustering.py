"""k-means, on the host."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2, vq
from scipy.spatial.distance import cdist


def k_means(values: np.ndarray, count: int, starts: int, seed: int) -> np.ndarray:
    """The centres of the best of `starts` runs. With more than one, each also picks its starting points greedily."""
    values, random = values.astype(float), np.random.default_rng(seed)
    candidates = 1 if starts == 1 else 2 + int(np.log(count))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")  # It keeps its centre.
        runs = [
            kmeans2(values, _spread_out(values, count, candidates, random), 30, minit="matrix")[0]
            for _ in range(starts)
        ]
    return min(runs, key=lambda centres: np.square(vq(values, centres)[1]).sum()).astype(np.float32)


def _spread_out(values: np.ndarray, count: int, candidates: int, random: np.random.Generator) -> np.ndarray:
    """k-means++ starting points, each the best of some candidates. SciPy's own takes the square of `count` in time."""
    chosen = [int(random.integers(len(values)))]
    squares = cdist(values[chosen], values, "sqeuclidean")[0]
    while len(chosen) < count:
        drawn = random.choice(len(values), candidates, p=squares / squares.sum())
        outcomes = np.minimum(squares, cdist(values[drawn], values, "sqeuclidean"))
        best = outcomes.sum(1).argmin()
        chosen.append(drawn[best])
        squares = outcomes[best]
    return values[chosen]
