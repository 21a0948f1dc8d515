import io

import numpy as np
import pytest
from PIL import Image, ImageSequence

from mp_jax.body import rigs
from mp_jax.body.skeleton import Skeleton
from mp_jax.viz.gif import render_gif
from mp_jax.viz.scene import Scene
from mp_jax.viz.staging import stage_scene
from mp_jax.viz.strip import render_strip


def frames_of(data):
    return [np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(Image.open(io.BytesIO(data)))]


def where(image, colour):
    """The mean row and column of the pixels of a colour, which must be there."""
    found = np.argwhere((image == colour).all(axis=-1))
    assert len(found) > 20
    return found.mean(axis=0)


@pytest.mark.parametrize("fps", [8, 30, 240])
def test_a_gif_loops_in_real_time(make_scene, fps):
    gif = Image.open(io.BytesIO(render_gif(make_scene(fps=fps, past=fps // 2 + 1, ahead=fps))))
    assert gif.info["loop"] == 0
    durations = [frame.info["duration"] for frame in ImageSequence.Iterator(gif)]
    assert sum(durations[:-1]) == 1500


def test_a_gif_shows_a_walker_crossing_the_floor(make_scene):
    scene = make_scene(1, speed=3, truth=None)
    frames = [frame[:-32] for frame in frames_of(render_gif(scene))]
    colour = stage_scene(scene).futures[0].colour
    assert not (frames[0] == colour).all(axis=-1).any()
    assert where(frames[-1], colour)[1] > where(frames[12], colour)[1] + 100


def test_labelled_steps_keep_their_order(make_scene):
    scene = make_scene(6, labels=tuple("abcdef"), truth=None)
    colours = [track.colour for track in stage_scene(scene).futures]
    last, (strip,) = frames_of(render_gif(scene))[-1], frames_of(render_strip(scene))
    assert (np.diff([where(last, colour)[1] for colour in colours]) > 50).all()
    assert (np.diff([where(strip, colour)[0] for colour in colours]) > 100).all()


def test_a_strip_shows_the_end_of_a_long_label(make_scene):
    strips = [render_strip(make_scene(1, labels=(f"temporal 0 → 3: {share}%",))) for share in (17, 83)]
    assert strips[0] != strips[1]


def test_a_short_truth_leaves_its_later_cells_empty(make_scene):
    scene = make_scene()
    (whole,), (short,) = (frames_of(render_strip(s)) for s in (scene, make_scene(truth=scene.truth[:3])))
    corner = np.s_[50:220, -300:]
    assert (short[corner] == 255).all() and not (whole[corner] == 255).all()


@pytest.mark.parametrize("render", [render_gif, render_strip])
@pytest.mark.parametrize("speed", [0, 8])
def test_nothing_is_cut_off_at_the_edges(make_scene, render, speed):
    scene = make_scene(speed=speed, title="$\\frac{ \udcff 歩く\n" * 40)
    for frame in frames_of(render(scene)):
        assert (frame[[0, -1]] == 255).all() and (frame[:, [0, -1]] == 255).all()


@pytest.mark.parametrize("render", [render_gif, render_strip])
def test_one_frame_of_a_large_rig_without_roles(render):
    rig = Skeleton(tuple(map(str, range(150))), tuple((joint - 1) // 2 for joint in range(150)))
    poses = np.random.default_rng(0).uniform(size=(2, 150, 3))
    scene = Scene(rig, 30, poses[:1], poses[None, 1:])
    assert (frames_of(render(scene))[-1] == stage_scene(scene).futures[0].colour).all(axis=-1).sum() > 20


def test_a_gif_of_real_motion_is_small(real_data):
    golden = np.load(real_data / "golden" / "stars_h36m.npz")
    window, futures = golden["windows"][0], golden["other_futures"].reshape(-1, 100, 17, 3)
    assert len(render_gif(Scene(rigs.H36M_17, 50, window[:25], futures, truth=window[25:]))) < 600_000
