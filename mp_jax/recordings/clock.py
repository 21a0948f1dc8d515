"""Puts a clip's rows on an even clock, and reads its rate from their times."""

import dataclasses

import numpy as np

from mp_jax.body import resample
from mp_jax.formats.clip import Clip, check_size


def tidy_rate(fps: float, tolerance: float = 2e-4) -> float:
    """The whole rate that a rounded frame time stands for, or else `fps`."""
    return float(round(fps)) if np.isfinite(fps) and abs(fps - round(fps)) <= tolerance * fps else fps


def evenly_spaced(clip: Clip) -> Clip:
    """Frames that the file's numbers or times skip become gaps."""
    if clip.bvh is not None and clip.fps:
        return dataclasses.replace(clip, fps=tidy_rate(clip.fps))
    ticks = clip.frames if clip.frames is not None else clip.times and clip.times.ticks
    if ticks is None or len(ticks) < 2:
        return clip
    steps = np.diff(ticks)
    usual = np.median(steps)
    step = steps[steps < 1.75 * usual].mean() if clip.frames is None else usual
    counts = np.clip(np.round(steps / max(step, 1e-12)), 1, 1e9)
    check_size(int(counts.sum()) + 1, clip.positions.shape[1])
    slots = np.concatenate([[0], np.cumsum(counts)]).astype(int)
    if slots[-1] >= len(slots):
        positions = np.full((slots[-1] + 1, *clip.positions.shape[1:]), np.nan)
        positions[slots] = clip.positions
        clip = dataclasses.replace(clip, positions=positions)
    if clip.times is None:
        return clip

    times, seconds, source = clip.times
    span = times[-1] - times[0]
    step = span / slots[-1]
    if span < 1e-9 or (seconds is None and step >= 1):  # A counter, or ticks of an unknown length.
        return clip
    positions = clip.positions
    if np.abs(times - times[0] - slots * step).max() > 0.75 * step and np.all(np.diff(times) > 0):
        even = np.interp(np.linspace(times[0], times[-1], len(positions)), times, slots)
        positions = resample.at_frames(positions, even)
    seconds = seconds or 1
    # Rounded times leave the rate as uncertain as they are uneven.
    doubt = np.ptp(np.diff(times) / counts) / span
    fps = tidy_rate(1 / (step * seconds), min(max(doubt, 2e-4), 0.01))
    return dataclasses.replace(clip, positions=positions, fps=fps, fps_source=source, start=times[0] * seconds)
