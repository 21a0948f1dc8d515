"""Files in the data sets' layouts, with made-up numbers."""

import numpy as np


def expmap_text(rows, joints, seed=0):
    values = np.random.default_rng(seed).normal(0, 0.01, (rows, 3 + 3 * joints)).cumsum(0)
    return "".join(",".join(f"{value:.5f}" for value in row) + "\n" for row in values)


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def takes_file(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(path, positions_3d=content)
    return path
