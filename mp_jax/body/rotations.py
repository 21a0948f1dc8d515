"""Rotation matrices over any leading axes. Importing SciPy's takes longer than reading a clip does."""

from collections.abc import Sequence

import numpy as np


def normalised(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", first, second)


def rotate(rotations: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("...ij,...j->...i", rotations, vectors)


def perpendicular(axis: np.ndarray, hint: np.ndarray) -> np.ndarray:
    """The unit vector nearest to `hint` at right angles to the unit `axis`; any such if they are parallel."""
    across = hint - dot(hint, axis)[..., None] * axis
    spare = np.cross(axis, np.eye(3)[np.abs(axis).argmin(axis=-1)])
    return normalised(np.where(dot(across, across)[..., None] > 1e-16, across, spare))


def frame(axis: np.ndarray, hint: np.ndarray) -> np.ndarray:
    """The rotation whose first column lies along `axis` and whose second leans towards `hint`."""
    first = normalised(axis)
    second = perpendicular(first, hint)
    return np.stack([first, second, np.cross(first, second)], axis=-1)


def about(axis: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """The rotation by `angle` radians about the unit `axis` (Rodrigues' formula)."""
    skew = np.cross(np.eye(3), axis[..., None, :])
    angle = angle[..., None, None]
    return np.eye(3) + np.sin(angle) * skew + (1 - np.cos(angle)) * (skew @ skew)


def swing(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The smallest rotation that turns the direction `start` into the direction `end`."""
    start, end = np.broadcast_arrays(normalised(start), normalised(end))
    normal = np.cross(start, end)
    return about(perpendicular(start, normal), np.arctan2(np.linalg.norm(normal, axis=-1), dot(start, end)))


def from_euler(angles: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """The product, left to right, of turns by `angles[..., i]` radians about the coordinate `axes[i]`."""
    product = np.broadcast_to(np.eye(3), (*angles.shape[:-1], 3, 3)).copy()
    for place, axis in enumerate(axes):
        cos, sin = np.cos(angles[..., place, None]), np.sin(angles[..., place, None])
        j, k = (axis + 1) % 3, (axis + 2) % 3
        product[..., j], product[..., k] = (
            cos * product[..., j] + sin * product[..., k],
            cos * product[..., k] - sin * product[..., j],
        )
    return product


def to_euler(rotations: np.ndarray, axes: Sequence[int], start: np.ndarray) -> np.ndarray:
    """[..., time, 3, 3] -> angles [..., time, 3] about three distinct `axes`, continuing from `start`."""
    i, j, k = axes
    sign = 1 if (j - i) % 3 == 1 else -1
    cos_middle = np.hypot(rotations[..., i, i], rotations[..., i, j])
    middle = np.arctan2(sign * rotations[..., i, k], cos_middle)
    first = np.arctan2(-sign * rotations[..., j, k], rotations[..., k, k])
    first = np.where(cos_middle < 1e-7, start[0], first)  # In gimbal lock the last angle can do it all.
    rest = from_euler(np.stack([first, middle], axis=-1), (i, j)).mT @ rotations
    last = np.arctan2(sign * rest[..., j, i], rest[..., i, i])
    both = np.stack([np.stack([first, middle, last], -1), np.stack([first, -middle, last], -1) + np.pi])
    angles = np.empty(both.shape[1:])
    for time in range(rotations.shape[-3]):
        steps = (both[..., time, :] - start + np.pi) % (2 * np.pi) - np.pi
        sizes = np.abs(steps).sum(axis=-1, keepdims=True)
        start = angles[..., time, :] = start + np.where(sizes[0] <= sizes[1], steps[0], steps[1])
    return angles
