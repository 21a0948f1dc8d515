"""SPGSN's two forms as whole networks: sizes, options, masks and learning."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import tiny

import mp_jax
from mp_jax.data.batches import Windows
from mp_jax.data.records import open_records
from mp_jax.data.splits import Splits
from mp_jax.layers.basic import Mode
from mp_jax.losses.poses import mpjpe
from mp_jax.methods.spgsn.masks import edge_masks
from mp_jax.methods.spgsn.method import Spgsn
from mp_jax.methods.spgsn.release_block import ReleaseBlock
from mp_jax.ops import prng
from mp_jax.runs.config_files import load_config
from mp_jax.training.program import Program


def named(**fields):
    config = load_config("spgsn_h36m_short", {f"model.{field}": value for field, value in fields.items()})
    return Spgsn(config.model, tiny.task("h36m_short"))


def shapes(method):
    return jax.eval_shape(method.stages()[0].init, prng.key(0))


def size(variables):
    return sum(leaf.size for leaf in jax.tree.leaves(variables["params"]))


def test_the_named_config_has_the_releases_parameters():
    """Each of its nine blocks also counts four 48 × 48 graphs that nothing reads, and a bias that a softmax cancels."""
    assert size(shapes(named())) + 9 * (4 * 48 * 48 + 1) == 5_655_214


@pytest.mark.parametrize(
    ("fields", "blocks", "bands", "parts"),
    [
        ({"blocks": 8, "depth": 3, "filters": 3, "aggregation": "attention"}, 8, 9, ("upper", "lower")),
        ({"depth": 1, "filters": 4, "parts": "left_right", "skip": False}, 9, 4, ("left", "right")),
        ({"filters": 1, "cross_part": False, "aggregation": "mean"}, 9, 1, ("upper", "lower")),
        ({"parts": "one_body"}, 9, 2, ()),
        ({"form": "paper", "blocks": 10, "filters": 3}, 10, 9, ("upper", "lower")),
    ],
)
def test_the_ablations_read_out_from_a_named_config(fields, blocks, bands, parts):
    method = named(**fields)
    values = jax.eval_shape(method.readout, {"network": shapes(method)}, method.blank())
    nodes = {"upper": 36, "lower": 30, "left": 39, "right": 39}
    expected = {f"spectrum_{part}": (2, blocks, bands) for part in ("body", *parts)}
    if method.settings.cross_part:
        expected |= {f"{a}_to_{b}": (2, blocks, nodes[a], nodes[b]) for a, b in zip(parts, parts[::-1], strict=True)}
    assert {name: value.shape for name, value in values.items()} == expected


def test_a_training_block_drops_half_of_what_its_relu_leaves():
    method = named(width=8, skip=False, parts="left_right", aggregation="attention")
    block = ReleaseBlock(method.settings, method.task, Mode(train=True))
    x = np.random.default_rng(0).normal(size=(66, 16, 8)).astype(np.float32)
    masks = {name: mask[0] for name, mask in edge_masks(method.settings, method.task).items()}
    (y, inner), _ = jax.jit(block.init_with_output)(prng.key(0), x, masks)
    assert (np.asarray(y) == 0).mean() == pytest.approx(0.75, abs=0.02)
    for name in ("spectrum_left", "left_to_right"):
        np.testing.assert_allclose(np.sum(inner[name], axis=-1 if "spectrum" in name else 1), 1, rtol=1e-5)


@pytest.fixture(scope="module", params=["paper", "release"])
def trained(request):
    """The method, its variables before and after training, and held-out windows."""
    sizes = {"model__width": 16, "model__blocks": 1, "model__coefficients": 8, "model__dropout": 0.0}
    plan = {"train__steps": 200, "train__batch_size": 16, "train__learning_rate": 1e-2}
    config = tiny.config("spgsn", model__form=request.param, data__face_forward=True, **sizes, **plan)
    feed = tiny.feed(config.data.resolve())
    method = Spgsn(config.model, feed.task)
    program = Program(method.stages()[0], config, True, feed, jax.devices()[:1])
    start = jax.device_get(jax.jit(program.initial)(np.int32(0)))
    end, _ = program.advance(start, Windows().load(feed, {}), {}, *np.int32([0, 0, program.steps]))
    held = feed._replace(clips=Splits(open_records("synthetic"), feed.protocol).validation)
    batch = jax.jit(lambda data: Windows().draw(held, data, prng.key(0), 128))(Windows().load(held, {}))
    return method, start["variables"], jax.device_get(end["variables"]), batch


def test_it_learns(trained):
    method, start, end, batch = trained
    sample, keys = jax.jit(method.sample, static_argnums=3), prng.keys_for(0, jnp.arange(128))
    before, after = (
        mpjpe(sample({"network": variables}, batch.history, keys, 1).positions[:, 0], batch.future)
        for variables in (start, end)
    )
    assert after < 0.9 * min(before, mpjpe(batch.history[:, -1:], batch.future))


@pytest.mark.parametrize("trained", ["release"], indirect=True)
def test_each_history_draws_its_own_masks_unless_they_are_turned_off(trained):
    method, _, end, batch = trained
    steady = Spgsn(dataclasses.replace(method.settings, masked_inference=False), method.task)
    arguments = {"network": end}, np.asarray(batch.history)[[0, 0, 0]], prng.keys_for(0, np.array([1, 2, 1])), 1
    masked, by_option, by_setting = jax.device_get(
        jax.jit(
            lambda: (method.sample(*arguments), method.sample(*arguments, masks=False), steady.sample(*arguments))
        )()
    )
    np.testing.assert_allclose(masked.positions[0], masked.positions[2], atol=1e-5)
    assert np.abs(masked.positions[0] - masked.positions[1]).max() > 1e-3
    np.testing.assert_allclose(by_option.positions[0], by_option.positions[1], atol=1e-5)
    np.testing.assert_allclose(by_option.positions, by_setting.positions, atol=1e-5)
    with pytest.raises(mp_jax.InputError, match="masks must be True or False"):
        method.sample(*arguments, masks="no")


@pytest.mark.parametrize(("field", "value"), [("form", "both"), ("edges_kept", 0.0), ("edges_kept", 1.5)])
def test_a_bad_setting_is_named(field, value):
    with pytest.raises(mp_jax.InputError, match=f"model.{field} must be"):
        named(**{field: value})
