"""From a user's file to a motion in metres, Z up, with its roles found."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from mp_jax.body.skeleton import Skeleton
from mp_jax.errors import InputError, warn
from mp_jax.formats import catalogue
from mp_jax.formats.bvh import Bvh
from mp_jax.formats.bvh_parser import clip_of
from mp_jax.formats.clip import MAX_COORDINATE, Clip
from mp_jax.formats.source import Source
from mp_jax.formats.text import printable, quoted
from mp_jax.recordings import clock, gaps, measure, placement
from mp_jax.recordings.build_tree import with_midpoints
from mp_jax.recordings.identify import Identity, identify
from mp_jax.recordings.recording import Guess, Recording

EXTENSIONS = catalogue.EXTENSIONS
_SAMPLE = 200  # Frames that guesses are made from.


def read_motion(
    path: str | os.PathLike[str],
    *,
    fps: float | None = None,
    up: str | None = None,
    unit: str | float | None = None,
    joints: str | Sequence[str] | None = None,
    roles: Mapping[str, str | int] | None = None,
    mirror: bool | None = None,
    skip_frames: int | None = None,
    max_gap: float = 0.5,
    rigid: bool = False,
    key: str | None = None,
    encoding: str | None = None,
) -> Recording:
    """Reads a BVH, CSV, TSV, .npy or .npz file. What is not given is guessed, and listed in `guesses`.

    Args:
        fps: Frames a second.
        up: The file's up axis: x, y, z, -x, -y or -z.
        unit: m, dm, cm, mm, inch, ft, cmu, or a number of metres.
        joints: A known order such as "coco17", or a name for each joint.
        roles: The name or number of the joint that plays a role, as in {"left_knee": "LeftLeg"}.
        mirror: Whether the axes are left-handed, or the image was mirrored.
        skip_frames: How many leading frames to drop, in place of a calibration pose that is found.
        max_gap: The longest gap in a joint with a role that is filled, in seconds.
        rigid: Whether to ignore a BVH's position channels below the root.
        key: Which array of an .npz holds the positions.
        encoding: The code page of a text file that is not Unicode.

    Raises:
        InputError: With the file, the cause and the remedy.
    """
    label, file = printable(os.fspath(path)), Path(os.path.abspath(os.path.expanduser(path)))
    try:
        clip = _read_clip(Source(file, key, encoding), rigid)
        bvh = clip.bvh
        rate, rate_guess = placement.choose_rate(clip, fps)
        if not 0 <= (skip_frames or 0) < len(clip.positions) or not max_gap >= 0:
            raise InputError(f"--skip-frames must be 0 to {len(clip.positions) - 1}, and --max-gap at least 0.")
        poses = _sample(clip.positions[skip_frames:])
        skeleton, midpoints, role_guesses = _identify(clip, bvh, poses, joints, roles or {}, label)
        poses = with_midpoints(poses, midpoints)
        metres, unit_guess = placement.choose_unit(clip, skeleton, poses, unit, label)
        mirrored, mirror_guess = placement.choose_mirror(skeleton, poses, mirror)

        positions = with_midpoints(clip.positions, midpoints)
        positions *= metres
        kept, skip_guess = _kept_frames(positions, skeleton, rate, skip_frames, label)
        positions = positions[kept]
        start = (clip.start if fps is None else 0) + kept.start / rate
        filled = _fill_gaps(positions, skeleton, rate, start, max_gap, label)
        rest = None if bvh is None else bvh.rest_pose()
        axes, up_guess = placement.choose_up(skeleton, _sample(positions), rest, up, label)
        axes = np.diag([-1, 1, 1]) @ axes if mirrored else axes
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    except OSError as error:
        raise InputError(f"{label}: cannot be read: {error.strerror}. Check the path.") from None

    nodes = [j for j in range(len(skeleton)) if j not in clip.optional or j in skeleton.roles.values()]
    if bvh is not None:
        bvh = Bvh(bvh.nodes, bvh.values[kept], bvh.frame_time if fps is None else 1 / rate)
    return Recording(
        positions[:, nodes] @ axes.T.astype(float),
        _keep_joints(skeleton, nodes),
        rate,
        path=file,
        guesses=(rate_guess, unit_guess, up_guess, mirror_guess, skip_guess, *role_guesses),
        start=float(start),
        unit=metres,
        axes=axes,
        filled=filled[:, nodes],
        bvh=bvh,
        nodes=tuple(nodes),
    )


def _read_clip(source: Source, rigid: bool) -> Clip:
    (clip,) = catalogue.format_of(source).read(source)
    if rigid and clip.bvh is not None:
        clip = clip_of(clip.bvh.rigid())
    clip = clock.evenly_spaced(clip)
    if not clip.positions.size:
        raise InputError("the file holds no frames. Export it with its animation.")
    clip.positions[~(np.abs(clip.positions) < MAX_COORDINATE).all(axis=-1)] = np.nan
    if clip.bvh is None:
        gaps.mark_parked(clip.positions)
    return clip


def _identify(
    clip: Clip,
    bvh: Bvh | None,
    poses: np.ndarray,
    joints: str | Sequence[str] | None,
    roles: Mapping[str, str | int],
    label: str,
) -> Identity:
    if bvh is not None and joints is not None:
        raise InputError("a BVH names its own joints, so --joints does not apply. Use --role.")
    try:
        return identify(clip, poses, joints, roles)
    except InputError:
        if bvh is None or not any(node.shifts for node in bvh.nodes[1:]):
            raise
    identity = identify(clip, _sample(bvh.positions(bvh.rigid().values)), joints, roles)
    warn(
        f"{label}: position channels below the root pull the body out of shape. They are read as the format "
        "defines them, but some exporters write world coordinates there. Pass --rigid to ignore them."
    )
    return identity


def _sample(positions: np.ndarray) -> np.ndarray:
    """Evenly spread frames from among the most complete. A joint that they lack sits at their centre."""
    seen = (~np.isnan(positions[..., 0])).sum(axis=1)
    if not seen.any():
        raise InputError("every position is missing. Export the motion again.")
    frames = np.flatnonzero(seen >= np.quantile(seen[seen > 0], 0.7, method="higher"))
    poses = positions[frames[np.linspace(0, len(frames) - 1, min(len(frames), _SAMPLE)).astype(int)]]
    return np.where(np.isnan(poses), np.nanmean(poses, axis=1, keepdims=True), poses)


def _kept_frames(
    positions: np.ndarray, skeleton: Skeleton, fps: float, skip_frames: int | None, label: str
) -> tuple[slice, Guess]:
    """Leaves out a calibration pose, and frames at either end in which nobody was seen."""
    skip, reason = skip_frames, "given"
    if skip is None:
        skip = measure.calibration_frames(skeleton, positions, fps)
        reason = "a calibration pose: the body leaps out of it" if skip else "no calibration pose was found"
    seen = skip + np.flatnonzero(~np.isnan(positions[skip:, :, 0]).all(axis=1))
    if empty := len(positions) - skip - (seen[-1] + 1 - seen[0]):
        warn(f"{label}: dropped {empty} empty frames at the start or the end.")
    return slice(int(seen[0]), int(seen[-1]) + 1), Guess("skipped frames", str(skip), reason, "--skip-frames")


def _fill_gaps(
    positions: np.ndarray, skeleton: Skeleton, fps: float, start: float, max_gap: float, label: str
) -> np.ndarray:
    missing = np.isnan(positions[..., 0])
    if not missing.any():
        return missing
    for joint in sorted(skeleton.roles.values()):
        first, length = gaps.longest_run(missing[:, joint])
        name = quoted(skeleton.names[joint])
        if length == len(positions):
            raise InputError(f"{name} is missing in every frame. Give its role to another joint with --role.")
        if length > max_gap * fps:
            raise InputError(
                f"{name} is missing for {length / fps:.2f} s from {start + first / fps:.2f} s, "
                f"and gaps of up to {max_gap:g} s are filled. Cut the clip, or raise --max-gap."
            )
    gaps.fill(positions, skeleton)
    joints = np.flatnonzero(missing.any(axis=0))
    named = ", ".join(quoted(skeleton.names[joint]) for joint in joints[:3]) + (", …" * (len(joints) > 3))
    warn(f"{label}: filled gaps in {missing.any(axis=1).sum()} of {len(missing)} frames ({named}).")
    return missing


def _keep_joints(skeleton: Skeleton, joints: list[int]) -> Skeleton:
    place = {-1: -1} | {joint: i for i, joint in enumerate(joints)}
    return dataclasses.replace(
        skeleton,
        names=tuple(skeleton.names[joint] for joint in joints),
        parents=tuple(place[skeleton.parents[joint]] for joint in joints),
        roles={role: place[joint] for role, joint in skeleton.roles.items()},
    )
