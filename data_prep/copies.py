"""Finding motion that is in two splits, however it was named, placed, rounded or trimmed."""

import collections
import itertools
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from mp_jax.body.skeleton import Skeleton
from mp_jax.data.records import Clip

_LANDMARKS = ("pelvis", "head", "left_wrist", "right_wrist", "left_ankle", "right_ankle")
_SAME_POSE = 0.01  # Metres, over all the distances between landmarks together.
_SAME_MOTION = 0.002  # Metres: the mean gap between two copies, in a joint's distance to a landmark.
_OF_MOVEMENT = 0.1  # The gap must also be this small beside the movement, since any two still clips are alike.
_PROBES_PER_SECOND = 4
_ALIGNMENTS = 8  # How many are checked for each clip.


def copies(clips: list[Clip], originals: list[Clip], skeleton: Skeleton, fps: float) -> Iterator[tuple[Clip, Clip]]:
    """Each of `clips` that repeats one of `originals` for at least half of the shorter one, with that original."""
    if not originals:
        return
    landmarks = [skeleton.joint(role) for role in _LANDMARKS]
    first, second = np.array(list(itertools.combinations(landmarks, 2))).T

    def shapes(poses: np.ndarray) -> np.ndarray:
        return np.linalg.norm(poses[:, first] - poses[:, second], axis=-1)

    tree = KDTree(np.concatenate([shapes(original.positions) for original in originals]), balanced_tree=False)
    starts = np.cumsum([0, *map(len, originals)])
    for clip in clips:
        frames = np.arange(0, len(clip), max(min(int(fps / _PROBES_PER_SECOND), len(clip) // 4), 1))
        gaps, rows = tree.query(shapes(clip.positions[frames]), distance_upper_bound=_SAME_POSE)
        frames, rows = frames[np.isfinite(gaps)], rows[np.isfinite(gaps)]
        owners = np.searchsorted(starts, rows, side="right") - 1
        votes = collections.Counter(zip(owners, rows - starts[owners] - frames, strict=True))
        for (owner, shift), _ in votes.most_common(_ALIGNMENTS):
            if _agree(clip.positions, originals[owner].positions, shift, landmarks):
                yield clip, originals[owner]
                break


def _agree(own: np.ndarray, other: np.ndarray, shift: int, landmarks: list[int]) -> bool:
    """Whether frame t of `own` is frame t + `shift` of `other`, wherever both have one."""
    frames = np.arange(max(-shift, 0), min(len(own), len(other) - shift))
    if 2 * len(frames) < min(len(own), len(other)):
        return False
    mine, theirs = (
        np.linalg.norm(poses[:, :, None] - poses[:, None, landmarks], axis=-1).astype(float)
        for poses in (own[frames], other[frames + shift])
    )
    movement = np.abs(mine - mine.mean(0)).mean()
    return bool(np.abs(mine - theirs).mean() <= min(_SAME_MOTION, _OF_MOVEMENT * movement))
