"""Measures how reading time and memory grow with a recording's length.

    python benchmarks/reading.py

The usual file is one minute of 38 joints at 120 frames a second. Each file is read once, in a fresh
process. Time is CPU time, and memory is the growth of that process's peak resident size.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mp_jax.body import rigs
from mp_jax.formats.bvh import Bvh, Node
from mp_jax.recordings.reading import read_motion

FPS = 120
NAMES, PARENTS = rigs.CMU_38.names, rigs.CMU_38.parents


def swaying(frames: int) -> Bvh:
    nodes = [Node(NAMES[0], -1, (0.0, 0.0, 0.0), (0, 1, 2, 5, 3, 4))]
    for joint, offset in enumerate(100 * rigs.CMU_OFFSETS[1:], 1):
        nodes.append(Node(NAMES[joint], PARENTS[joint], tuple(offset), (5, 3, 4), 3 + 3 * joint))
    channels = 3 + 3 * len(nodes)
    values = 8 * np.sin(np.arange(frames)[:, None] / 30 + np.arange(channels))
    values[:, 1] += 95
    for knee in ("left_knee", "right_knee"):
        values[:, nodes[NAMES.index(knee)].turns[0]] += 20
    return Bvh(tuple(nodes), values, 1 / FPS)


def write_bvh(path: Path, bvh: Bvh) -> None:
    path.write_text(bvh.to_text())


def write_wide(path: Path, bvh: Bvh) -> None:
    frames = len(bvh.values)
    rows = np.column_stack([np.arange(frames) / FPS, bvh.positions(bvh.values).reshape(frames, -1)])
    header = ",".join(["time", *(f"{name}_{axis}" for name in NAMES for axis in "xyz")])
    np.savetxt(path, rows, "%.5f", ",", header=header, comments="")


def write_long(path: Path, bvh: Bvh) -> None:
    with path.open("w") as file:
        file.write("time,joint,x,y,z\n")
        for frame, pose in enumerate(bvh.positions(bvh.values)):
            for name, (x, y, z) in zip(NAMES, pose.tolist(), strict=True):
                file.write(f"{frame / FPS:.5f},{name},{x:.5f},{y:.5f},{z:.5f}\n")


def write_npz(path: Path, bvh: Bvh) -> None:
    np.savez(path, positions=bvh.positions(bvh.values), joint_names=NAMES, parents=PARENTS, fps=FPS)


WRITERS: dict[str, Callable[[Path, Bvh], None]] = {
    "clip.bvh": write_bvh,
    "wide.csv": write_wide,
    "long.csv": write_long,
    "clip.npz": write_npz,
}


def measure(path: Path) -> tuple[float, float]:
    """CPU seconds, and the megabytes by which this process's peak memory grows."""
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    read_motion(path)
    growth = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return time.process_time() - start, growth * (1 if sys.platform == "darwin" else 1024) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="the length of the usual file")
    args = parser.parse_args()
    print("| File | Length | Size, MB | Time, s | Peak memory, MB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, write in WRITERS.items():
            for factor in (1, 3, 10):
                write(path := Path(folder, name), swaying(round(factor * args.seconds * FPS)))
                with multiprocessing.get_context("forkserver").Pool(1) as pool:
                    seconds, peak = pool.apply(measure, (path,))
                size = path.stat().st_size / 1e6
                print(f"| {name} | {factor}× | {size:.1f} | {seconds:.2f} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    main()
