"""The release's block under the paper's ablations, which the release lacks, against one sample at a time in NumPy."""

import dataclasses

import jax
import numpy as np
import pytest
import tiny
from scipy.special import softmax

from mp_jax.layers.basic import Mode
from mp_jax.methods.spgsn.parts import graph_nodes
from mp_jax.methods.spgsn.release_block import ReleaseBlock
from mp_jax.methods.spgsn.settings import SpgsnSettings
from mp_jax.ops import prng

SMALL = SpgsnSettings(form="release", width=5, embedding=4, filters=2)


def slow_bands(x, adjacency, p, settings):
    """[band, node, channel] on one masked graph."""
    plain = adjacency @ (x @ p["plain"]["kernel"][0] + p["plain"]["bias"][0])
    if settings.filters == 1:
        return plain[None]
    a = (np.eye(len(x)) + adjacency / (np.linalg.norm(adjacency) + 1e-3)) / 2
    powers = [np.linalg.matrix_power(a, n) for n in (0, 1, 2, 4, 8)]
    bank = [(1 + first) * powers[k] - (1 - second) * powers[k + 1] for k, (first, second) in enumerate(p["shifts"])]
    leaves = [x]
    for level in range(settings.depth):
        maps = list(zip(bank, p[f"level_{level}"]["kernel"], p[f"level_{level}"]["bias"], strict=True))
        leaves = [h @ ((np.tanh(leaf) if level else leaf) @ w + b) for leaf in leaves for h, w, b in maps]
    return np.stack([plain, *leaves])


def slow_scores(bands, p, aggregation):
    """[band, node, 1]"""
    if aggregation == "learned":
        embedded = bands @ p["score_embed"]
        hidden = embedded @ p["score_band"] + np.maximum(embedded.mean(0), 0) @ p["score_spectrum"]
        return softmax(np.tanh(hidden + p["score_hidden_bias"]) @ p["score"], axis=0)
    flat = bands.reshape(len(bands), -1)
    products = flat @ flat.T / np.sqrt(flat.shape[1]) * (aggregation == "attention")
    return softmax(products, axis=1).mean(0)[:, None, None] * np.ones((bands.shape[1], 1))


def slow_block(x, variables, masks, settings, nodes):
    p, tree, inner = variables["params"], variables["params"]["scattering"], {}

    def norm(name, x):
        statistics = variables["batch_stats"][name]
        return (x - statistics["mean"]) / np.sqrt(statistics["var"] + 1e-5) * p[name]["scale"] + p[name]["bias"]

    parts = {n: slow_bands(x[own], masks[n] * tree[f"graph_{n}"], tree, settings) for n, own in nodes.items()}
    bands = parts.pop("body")
    if parts and settings.cross_part:
        f = {n: np.maximum(parts[n].mean(0) @ p[f"embed_{n}_1"], 0) @ p[f"embed_{n}_2"] for n in parts}
        for source, target in (list(parts), list(parts)[::-1]):
            graph = inner[f"{source}_to_{target}"] = softmax(f[source] @ f[target].T, axis=0)
            parts[target] = parts[target] + graph.T @ parts[source]
    for name, part in parts.items():
        holders = sum(np.isin(nodes[name], nodes[other]) for other in parts)
        bands[:, nodes[name]] += part / holders[:, None]
    bands = np.tanh([norm("norm_tree" if k else "norm_plain", band) for k, band in enumerate(bands)])
    scores = slow_scores(bands, p, settings.aggregation)
    inner |= {f"spectrum_{name}": scores[:, own, 0].mean(1) for name, own in nodes.items()}
    y = p["graph_output"] @ ((bands + 0.1 * scores * bands).mean(0) @ p["output"]["kernel"][0] + p["output"]["bias"][0])
    return settings.skip * x + np.maximum(norm("norm_output", y), 0), inner


@pytest.mark.parametrize(
    "options",
    [
        {"parts": "left_right", "aggregation": "attention", "filters": 4, "depth": 1},
        {"cross_part": False, "aggregation": "mean", "skip": False, "filters": 1},
        {"parts": "one_body", "depth": 3, "filters": 3},
    ],
)
def test_a_block_with_a_mask_for_each_sample(options):
    settings, task = dataclasses.replace(SMALL, **options), tiny.task("cmu_long")
    block, random = ReleaseBlock(settings, task, Mode()), np.random.default_rng(0)
    x, nodes = random.normal(size=(75, 2, 5)).astype(np.float32), graph_nodes(task, settings.parts)
    masks = {name: random.random((2, len(own), len(own))) < 0.4 for name, own in nodes.items()}
    shapes = jax.eval_shape(block.init, prng.key(0), x, masks)
    variables = jax.tree.map(lambda s: random.normal(0, 0.4, s.shape), shapes)
    for statistics in variables["batch_stats"].values():
        statistics["var"] = random.uniform(0.5, 2, (75, 5))
    ours, inner = jax.device_get(jax.jit(block.apply)(variables, x, masks))
    for sample in range(2):
        own_masks = {name: mask[sample] for name, mask in masks.items()}
        expected, expected_inner = slow_block(x[:, sample].astype(float), variables, own_masks, settings, nodes)
        np.testing.assert_allclose(ours[:, sample], expected, atol=2e-5)
        assert inner.keys() == expected_inner.keys()
        for name, values in expected_inner.items():
            np.testing.assert_allclose(inner[name][sample], values, atol=1e-5)


def test_a_training_block_drops_half_of_what_its_relu_leaves():
    settings = dataclasses.replace(SMALL, skip=False, parts="one_body", filters=1, aggregation="mean")
    block = ReleaseBlock(settings, tiny.task("cmu_long"), Mode(train=True))
    x = np.random.default_rng(0).normal(size=(75, 32, 5)).astype(np.float32)
    (y, _), _ = jax.jit(block.init_with_output)(prng.key(0), x, {"body": np.ones((75, 75), bool)})
    assert (np.asarray(y) == 0).mean() == pytest.approx(0.75, abs=0.02)
