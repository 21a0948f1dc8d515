import json

import numpy as np
import pytest

import mp_jax
from mp_jax.body import kinematics, rigs
from mp_jax.data.protocols import PROTOCOLS
from mp_jax.data.splits import Splits


def test_h36m_kinematics(golden):
    values = golden("kinematics")
    vectors = values["h36m_expmap"][:, 3:].reshape(-1, 32, 3).astype(float)
    positions = kinematics.pinned_positions(rigs.H36M_32, rigs.H36M_OFFSETS, vectors)
    np.testing.assert_allclose(1000 * positions, values["h36m_positions_mm"], atol=0.01)


def test_cmu_kinematics_through_the_records(golden, real_cmu):
    (clip,) = (clip for clip in Splits(real_cmu, PROTOCOLS["cmu_long"]).test if clip.action == "running")
    expected = golden("kinematics")["cmu_running_1_positions_mm"][::2, :, kinematics.Z_UP]
    np.testing.assert_allclose(1000 * clip.positions, expected, atol=0.01)


def test_outside_the_benchmark_a_cmu_walker_is_upright_true_size_and_faces_its_way(real_cmu):
    (clip,) = (clip for clip in real_cmu.clips("test") if clip.action == "walking")
    at = {role: clip.positions[clip.lead_in :, joint] for role, joint in rigs.CMU_38.roles.items()}
    assert clip.lead_in == 1
    assert 0 < np.minimum(at["left_ankle"], at["right_ankle"])[:, 2].mean() < 0.15
    assert 1.3 < at["head"][:, 2].mean() < 1.8
    forward = np.cross((at["left_hip"] - at["right_hip"]).mean(0), [0, 0, 1])
    travel = at["pelvis"][-1] - at["pelvis"][0]
    assert forward @ travel > 0.95 * np.linalg.norm(forward) * np.linalg.norm(travel)


def test_cmu_zero_velocity_table(real_data, real_cmu):
    (report,) = mp_jax.evaluate("zero_velocity", "cmu_long", real_cmu.folder.parent.parent)
    expected = json.loads((real_data / "golden" / "cmu_zero_velocity.json").read_text())
    assert report["per_action"].keys() == expected.keys()
    for action, row in expected.items():
        assert report["per_action"][action]["windows"] == row["windows"]
        assert report["per_action"][action]["mpjpe"] == pytest.approx(row["mpjpe_mm"], abs=1e-3)
    overall = np.mean([row["mpjpe_mm"]["1000"] for row in expected.values()])
    assert report["metrics"]["mpjpe"]["1000"] == pytest.approx(overall, abs=1e-3)
    assert (report["complete"], report["true_ms"]["1000"]) == (False, 416.7)
