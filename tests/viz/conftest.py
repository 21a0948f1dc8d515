import numpy as np
import pytest

from mp_jax.body import rigs
from mp_jax.body.standing import standing_pose
from mp_jax.viz.scene import Scene


def walk(frames, fps, speed, veer=0.0):
    """A figure that swings its limbs and moves along +X, at the given frames from the present."""
    skeleton, time = rigs.BODY_15, np.asarray(frames)[:, None] / fps
    poses = np.tile(standing_pose(skeleton).astype(float), (len(time), 1, 1))
    for role, swing in (("left_ankle", 1), ("right_ankle", -1), ("left_wrist", -1), ("right_wrist", 1)):
        poses[:, skeleton.joint(role), 0] += 0.3 * swing * np.sin(5 * time[:, 0])
    poses[..., 0] += speed * time
    poses[..., 1] += veer * speed * time**2
    return poses


@pytest.fixture(scope="session")
def make_scene():
    def make(samples=3, speed=0.0, fps=10, past=5, ahead=10, **fields):
        frames = np.arange(1, ahead + 1)
        defaults = {
            "skeleton": rigs.BODY_15,
            "history": walk(np.arange(1 - past, 1), fps, speed),
            "futures": np.stack([walk(frames, fps, speed, veer) for veer in np.linspace(-0.4, 0.5, samples)]),
            "truth": walk(frames, fps, speed),
        }
        return Scene(fps=fps, **(defaults | fields))

    return make
