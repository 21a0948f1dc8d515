import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mp_jax.body import rigs
from mp_jax.body.skeleton import Skeleton
from mp_jax.errors import InputError
from mp_jax.viz.staging import stage_scene


def changed(scene, change, **fields):
    poses = {name: change(getattr(scene, name)) for name in ("history", "futures", "truth")}
    return dataclasses.replace(scene, **poses, **fields)


@pytest.mark.parametrize("speed", [0, 2])
@pytest.mark.parametrize("heading", [37, 180, 271])
def test_the_view_ignores_heading_and_place(make_scene, speed, heading):
    scene = make_scene(speed=speed)
    turn = Rotation.from_euler("z", heading, degrees=True).as_matrix()
    moved = stage_scene(changed(scene, lambda poses: poses @ turn + (40, -7, 3)))
    for ours, theirs in zip(stage_scene(scene).leading, moved.leading, strict=True):
        np.testing.assert_allclose(ours.poses, theirs.poses, atol=1e-6)


def test_a_walker_goes_left_to_right_on_the_floor(make_scene):
    stage = stage_scene(make_scene(speed=2))
    x, y, _ = stage.truth.poses[-1, stage.centre]
    assert x > abs(y)
    assert stage.history.poses[..., 2].min() == pytest.approx(0)
    assert stage.travels and not stage_scene(make_scene()).travels


def test_the_likeliest_futures_lead_and_keep_their_numbers(make_scene):
    stage = stage_scene(make_scene(6, probabilities=np.array([0.02, 0.1, 0.5, 0.03, 0.2, 0.15])))
    assert [track.name for track in stage.leading] == ["Truth", *(f"Future {i}" for i in (2, 4, 5, 1))]
    strengths = [track.strength for track in stage.futures]
    assert strengths[0] == 1 and (np.diff(strengths) < 0).all()


def test_labelled_futures_all_lead_in_order_as_a_gradient(make_scene):
    stage = stage_scene(make_scene(7, labels=tuple("abcdefg"), probabilities=np.arange(7) / 21, truth=None))
    assert [track.name for track in stage.leading] == list("abcdefg")
    assert (np.diff([track.colour[0] for track in stage.futures]) > 0).all()


def test_bones_know_their_side(make_scene):
    stage = stage_scene(make_scene())
    for bone in stage.bones:
        name = stage.names[bone.child]
        assert bone.side == (name.split("_")[0] if "_" in name else "middle")


def test_a_dummy_root_is_not_drawn(make_scene):
    body, scene = rigs.BODY_15, make_scene(speed=2)
    rig = Skeleton((*body.names, "world"), (15, *body.parents[1:], -1), body.roles)
    rooted = changed(scene, lambda poses: np.insert(poses, 15, -5, axis=-2), skeleton=rig)
    np.testing.assert_allclose(stage_scene(rooted).history.poses, stage_scene(scene).history.poses)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"futures": np.full((1, 2, 15, 3), np.nan)}, "futures: some positions are NaN"),
        ({"history": np.zeros((2, 17, 3))}, r"history must have the shape \[time, 15, 3\]"),
        ({"futures": np.zeros((0, 2, 15, 3))}, "futures must have the shape"),
        ({"labels": ("one",)}, "1 labels do not fit 3 futures"),
        ({"probabilities": np.full(3, np.nan)}, "probabilities that are NaN"),
    ],
)
def test_a_broken_scene_is_refused(make_scene, fields, message):
    with pytest.raises(InputError, match=message):
        stage_scene(make_scene(**fields))
