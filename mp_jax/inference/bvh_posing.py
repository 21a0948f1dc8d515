"""Turns a forecast movement into channel values on a BVH's own hierarchy."""

import dataclasses

import numpy as np

from mp_jax.body import parts
from mp_jax.body.carry_back import Movement, carried
from mp_jax.body.rotations import rotate, to_euler
from mp_jax.formats.bvh import Bvh, Node
from mp_jax.recordings.recording import Recording


def move_channels(recording: Recording, bvh: Bvh, last: int, movement: Movement) -> np.ndarray:
    """Values [sample, time, channel] that continue from frame `last`. Most channels keep their value."""
    skeleton, pose, start = recording.skeleton, recording.positions[last], bvh.values[last]
    carrier = _carrier(recording, bvh)
    scenery = set()  # What stands above the travelling joint, such as a dummy root.
    above = -1 if carrier is None else bvh.nodes[carrier].parent
    while above >= 0:
        scenery.add(above)
        above = bvh.nodes[above].parent

    def channels(turns: np.ndarray) -> np.ndarray:
        joint_parts = parts.joint_parts(skeleton, turns.shape[-3] > parts.FEET[0])
        node_parts = {n: part for n, part in zip(recording.nodes, joint_parts, strict=True) if n not in scenery}
        return _turned(bvh, start, node_parts, recording.axes.T @ turns @ recording.axes)

    def posed(turns: np.ndarray) -> np.ndarray:
        return recording.positions_of(bvh, channels(turns))

    if carrier is None:  # A rig that cannot travel has to slide its feet.
        movement = dataclasses.replace(movement, ground=None)
    turns, shift = carried(pose, skeleton, movement, posed)
    values = channels(turns)
    if carrier is not None:
        node = bvh.nodes[carrier]
        shift = shift @ recording.axes / recording.unit
        if node.parent >= 0:
            shift = rotate(bvh.transforms(start)[1][node.parent].T, shift)
        values[..., list(node.shifts.values())] += shift[..., list(node.shifts)]
    return values


def _carrier(recording: Recording, bvh: Bvh) -> int | None:
    """The joint above the whole body whose position channels travel furthest, if any has such channels."""
    skeleton = recording.skeleton
    above_all = skeleton.ancestry[list(skeleton.roles.values())].all(axis=0)
    able = [node for node in np.array(recording.nodes)[above_all].tolist() if bvh.nodes[node].shifts]
    return max(
        reversed(able),
        key=lambda node: np.nanmax(np.nanstd(bvh.nodes[node].translation(bvh.values), axis=0)),
        default=None,
    )


def _turned(bvh: Bvh, start: np.ndarray, node_parts: dict[int, int], turns: np.ndarray) -> np.ndarray:
    """Values in which each part's first joint gives it its turn [sample, time, part, 3, 3], in file axes."""
    values = np.tile(start, (*turns.shape[:2], 1))
    before = bvh.transforms(start)[1]
    now = {-1: np.eye(3)}
    achieved: dict[int, int | None] = {-1: None}  # The part whose turn each node has in full.
    for index, node in enumerate(bvh.nodes):
        part = node_parts.get(index)
        achieved[index] = achieved[node.parent]
        if part is not None and part != achieved[index] and node.turns:
            local = now[node.parent].mT @ turns[:, :, part] @ before[index]
            values[..., list(node.turns.values())] = _angles(node, local, start)
            # A joint that lacks an axis passes the rest on, but not from a limb down to its hand or foot.
            achieved[index] = part if len(node.turns) == 3 or part > parts.HEAD else None
            now[index] = now[node.parent] @ node.rotation(values)
        else:
            now[index] = now[node.parent] @ node.rotation(start)
    return values


def _angles(node: Node, rotations: np.ndarray, start: np.ndarray) -> np.ndarray:
    lacking = [axis for axis in range(3) if axis not in node.turns]
    before = np.radians([*start[list(node.turns.values())], *[0] * len(lacking)])
    return np.degrees(to_euler(rotations, [*node.turns, *lacking], before))[..., : len(node.turns)]
