"""`cmu_everyday` on real recordings, and the commands with the default model."""

import bvhio
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mp_jax
from mp_jax import bundled
from mp_jax.body.skeleton import LIMB_ROLES, SIDES
from mp_jax.runs.config_files import load_config
from mp_jax.runs.run import find_run


@pytest.fixture(scope="module")
def model():
    return mp_jax.load("cmu_everyday")


def limb_paths(forecast, *, true=False):
    """How the twelve limb joints move from the present, in the likeliest future or the true one."""
    joints = [forecast.skeleton.joint(f"{side}_{role}") for side in SIDES for role in LIMB_ROLES]
    return ((forecast.truth if true else forecast.futures[0]) - forecast.history[-1])[:, joints]


def test_it_is_small_and_comes_from_its_config(model):
    assert (
        sum(path.stat().st_size for path in (bundled.FOLDER / "cmu_everyday").rglob("*") if path.is_file()) < 5_000_000
    )
    assert find_run("cmu_everyday").config.differences(load_config("anchor_mlp_cmu_everyday")) == []
    assert (model.history / model.fps, model.horizon / model.fps, model.task.root_path) == (0.5, 2, True)


def test_it_gives_the_first_releases_forecast(real_data, model):
    result = model.forecast(mp_jax.read_motion(real_data / "bvh" / "cmu_mb_12_01.bvh"), 3)
    expected = [[0.04522, -2.9793, 0.8864], [0.28187, -3.6229, 0.71194]]
    np.testing.assert_allclose(result.futures[[0, 2], [29, 59], [0, 20]], expected, atol=1e-4)
    np.testing.assert_allclose(result.probabilities, [0.37455, 0.36411, 0.26135], atol=1e-4)
    assert result.radius is None


def test_every_exporters_file_forecasts_with_no_flags(real_data, cli, tmp_path):
    paths = sorted((real_data / "bvh").glob("*.bvh"))
    assert len(paths) == 13
    for path in paths:
        assert cli("predict", path, "--out", tmp_path / "out.npz")[0] == 0
        saved = np.load(tmp_path / "out.npz")
        assert saved["probabilities"].sum() == pytest.approx(1, abs=1e-4)
        assert np.linalg.norm(saved["futures"][:, 0] - saved["history"][-1], axis=-1).mean() < 0.1, path.name


def test_a_written_bvh_continues_the_recording(real_data, cli, tmp_path):
    source = real_data / "bvh" / "cmu_mb_12_01.bvh"
    assert cli("predict", source, "--samples", 1, "--out", tmp_path / "out.bvh")[0] == 0

    def poses(path, frames):
        root = bvhio.readAsHierarchy(str(path))
        return np.array(
            [[list(joint.PositionWorld) for joint, _, _ in root.loadPose(frame).layout()] for frame in frames]
        )

    before, after = poses(source, range(513, 524)), poses(tmp_path / "out.bvh", (0, 239))
    assert (
        np.linalg.norm(after[0] - before[-1], axis=-1).max()
        <= 1.5 * np.linalg.norm(np.diff(before, axis=0), axis=-1).max()
    )
    lengths = mp_jax.read_motion(source).skeleton.bone_lengths
    np.testing.assert_allclose(lengths(after[1]), lengths(before[-1]), atol=1e-3)


def test_one_trial_on_two_rigs_agrees(real_data, model):
    motions = [mp_jax.read_motion(real_data / "bvh" / f"cmu_{rig}_05_20.bvh") for rig in ("mb", "daz")]
    pairs = [[model.forecast(motion, 1, at=at) for motion in motions] for at in np.arange(1, 8.1, 0.5)]
    forecasts, truths = (np.array([[limb_paths(f, true=true)[:30] for f in pair] for pair in pairs]) for true in (0, 1))

    def gap(first, second):
        return np.median(np.linalg.norm(first - second, axis=-1).mean((1, 2)))

    # The two files themselves differ by about 5 cm, so that is the yardstick.
    assert gap(forecasts[:, 0], forecasts[:, 1]) < 1.5 * gap(truths[:, 0], truths[:, 1])
    assert gap(forecasts[:, 0], forecasts[:, 1]) < 0.5 * gap(forecasts[:, 0], truths[:, 0])


def test_other_units_axes_headings_and_rates_agree(real_data, model, tmp_path):
    motion = mp_jax.read_motion(real_data / "bvh" / "cmu_mb_12_01.bvh")
    motion = mp_jax.Motion(motion.positions[:301], motion.skeleton, motion.fps)
    turn = Rotation.from_euler("z", 2.0).as_matrix()
    y_up = (motion.positions[::2] @ turn.T)[..., [0, 2, 1]] * [1000, 1000, -1000]
    np.savez(
        tmp_path / "other.npz",
        positions=y_up,
        fps=60,
        joint_names=motion.skeleton.names,
        parents=motion.skeleton.parents,
    )
    other = model.forecast(mp_jax.read_motion(tmp_path / "other.npz"), 1)
    np.testing.assert_allclose(limb_paths(other), limb_paths(model.forecast(motion, 1)) @ turn.T, atol=0.005)
