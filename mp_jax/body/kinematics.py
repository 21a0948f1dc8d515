"""Forward kinematics of the exponential-map benchmarks."""

import numpy as np
from scipy.spatial.transform import Rotation

from mp_jax.body.skeleton import Skeleton

# (x, y, z) -> (z, x, y): a rotation from the benchmarks' Y-up axes that flips no sign.
Z_UP = [2, 0, 1]


def local_rotations(vectors: np.ndarray) -> np.ndarray:
    """[..., 3] -> [..., 3, 3]. These files store each rotation's inverse."""
    return Rotation.from_rotvec(-vectors.reshape(-1, 3)).as_matrix().reshape(*vectors.shape, 3)


def pinned_positions(skeleton: Skeleton, offsets: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Positions [time, joint, 3] from rotation vectors of that shape, with the root still and unturned."""
    rotations = local_rotations(vectors)
    rotations[:, skeleton.root] = np.eye(3)
    positions = np.zeros(vectors.shape)
    for joint in skeleton.order[1:]:
        parent = skeleton.parents[joint]
        positions[:, joint] = positions[:, parent] + rotations[:, parent] @ offsets[joint]
        rotations[:, joint] = rotations[:, parent] @ rotations[:, joint]
    return positions
