import dataclasses
import itertools

import jax
import numpy as np
import pytest
import tiny
from scipy.special import softmax

from mp_jax.layers.basic import Mode
from mp_jax.methods.spgsn.paper_block import PaperBlock
from mp_jax.methods.spgsn.parts import part_nodes
from mp_jax.methods.spgsn.scattering import filter_bank, wavelets
from mp_jax.methods.spgsn.settings import SpgsnSettings
from mp_jax.ops import prng


def slow_filters(adjacency, alpha):
    """Equation 2."""
    identity = np.eye(len(adjacency))
    a = (identity + adjacency / (np.linalg.norm(adjacency) + 1e-3)) / 2
    higher = [
        sum(alpha[k, j] * np.linalg.matrix_power(a, 2 ** (j - 1)) for j in range(1, k + 1))
        for k in range(2, len(alpha))
    ]
    return [alpha[0, 1] * a, alpha[1, 0] * identity + alpha[1, 1] * a, *higher]


def slow_scattering(x, adjacency, p, settings):
    """Equations 1 and 3 to 5, for one sample."""
    bands = [x]
    for level in range(settings.depth):
        filters = zip(slow_filters(adjacency, p[f"filters_{level}"]), p[f"kernel_{level}"], strict=True)
        bands = [np.tanh(h @ band @ w) for (h, w), band in itertools.product(filters, bands)]
    if settings.aggregation == "mean":
        return np.mean(bands, 0), np.full(len(bands), 1 / len(bands))
    if settings.aggregation == "attention":
        flat = np.reshape(bands, (len(bands), -1))
        attention = softmax(flat @ flat.T / np.sqrt(flat.shape[1]), axis=1)
        return (attention @ flat).mean(0).reshape(x.shape), attention.mean(0)
    spectrum = np.maximum(np.mean([band @ p["spectrum"]["kernel"] for band in bands], 0), 0)
    f1 = np.concatenate([p["score_spectrum"]["kernel"], p["score_band"]["kernel"]])
    hidden = [np.tanh(np.concatenate([spectrum, band], 1) @ f1 + p["score_spectrum"]["bias"]) for band in bands]
    scores = softmax([np.mean(h @ p["score"]["kernel"]) for h in hidden])
    return sum(score * band for score, band in zip(scores, bands, strict=True)), scores


def slow_block(x, variables, settings, nodes):
    """Equations 6 to 8."""
    p, statistics = variables["params"], variables["batch_stats"]["norm"]

    def linear(name, x):
        return x @ p[name]["kernel"] + p[name]["bias"]

    whole, scores = slow_scattering(x, p["graph_body"], p["scattering"], settings)
    parts = {
        name: slow_scattering(x[own], p[f"graph_{name}"], p["scattering"], settings)[0] for name, own in nodes.items()
    }
    placed, holders, inner = np.zeros_like(x), np.zeros((len(x), 1)), {"spectrum_body": scores}
    for source, target in itertools.permutations(parts, 2):
        updated = parts[target]
        if settings.cross_part:
            f = {n: linear(f"embed_{n}_2", np.maximum(linear(f"embed_{n}_1", parts[n]), 0)) for n in parts}
            graph = inner[f"{source}_to_{target}"] = softmax(f[source] @ f[target].T, axis=0)
            updated = updated + graph.T @ parts[source]
        placed[nodes[target]] += updated
        holders[nodes[target]] += 1
    y = (linear("fuse", whole + placed / np.maximum(holders, 1)) - statistics["mean"]) / np.sqrt(
        statistics["var"] + 1e-5
    )
    return settings.skip * x + np.tanh(y * p["norm"]["scale"] + p["norm"]["bias"]), inner


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"parts": "left_right", "aggregation": "attention", "filters": 4, "depth": 1},
        {"cross_part": False, "aggregation": "mean", "skip": False, "filters": 2},
        {"parts": "one_body", "depth": 3, "filters": 2},
    ],
)
def test_a_block_matches_the_equations(options):
    settings, task = (
        dataclasses.replace(SpgsnSettings(width=5, embedding=4), **options),
        tiny.task("cmu_long"),
    )
    block, random = PaperBlock(settings, task, Mode()), np.random.default_rng(0)
    x = random.normal(size=(75, 2, 5)).astype(np.float32)
    variables = jax.tree.map(lambda s: random.normal(0, 0.7, s.shape), jax.eval_shape(block.init, prng.key(0), x))
    variables["batch_stats"]["norm"]["var"] = random.uniform(0.5, 2, (75, 5))
    ours, inner = jax.jit(block.apply)(variables, x)
    for sample in range(2):
        expected, expected_inner = slow_block(
            x[:, sample].astype(float), variables, settings, part_nodes(task, settings.parts)
        )
        np.testing.assert_allclose(ours[:, sample], expected, atol=2e-5)
        for name, values in expected_inner.items():
            np.testing.assert_allclose(inner[name][sample], values, atol=1e-5)


def test_the_starting_filters_have_the_wavelet_spectra():
    adjacency = np.random.default_rng(0).normal(size=(8, 8))
    adjacency += adjacency.T
    values, vectors = np.linalg.eigh(adjacency)
    a = (1 + values / (np.linalg.norm(values) + 1e-3)) / 2
    bank = filter_bank(adjacency.astype(np.float32), wavelets(5))
    for ours, spectrum in zip(bank, (a, 1 - a, a - a**2, a**2 - a**4, a**4 - a**8), strict=True):
        np.testing.assert_allclose(vectors.T @ ours @ vectors, np.diag(spectrum), atol=1e-6)


@pytest.mark.parametrize(
    ("protocol", "lower"),
    [("h36m_long", range(10)), ("cmu_long", range(10)), ("3dpw", [0, 1, 2, 3, 4, 6, 7, 9, 10])],
)
def test_the_lower_body_is_the_benchmarks(protocol, lower):
    assert (part_nodes(tiny.task(protocol), "upper_lower")["lower"][::3] // 3).tolist() == list(lower)
