"""A Biovision hierarchy with its channel values: forward kinematics and writing."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mp_jax.body.rotations import from_euler, rotate

CHANNELS = ("Xposition", "Yposition", "Zposition", "Xrotation", "Yrotation", "Zrotation")
_BLOCK = 4096  # Frames posed at once, which bounds the memory that rotations take.


class Node(NamedTuple):
    """A joint or an end site. `channels` index `CHANNELS`; their values start at `column`."""

    name: str
    parent: int
    offset: tuple[float, ...]
    channels: tuple[int, ...] = ()
    column: int = 0
    is_end: bool = False

    @property
    def shifts(self) -> dict[int, int]:
        """The column of each position channel, by axis."""
        return {kind: self.column + i for i, kind in enumerate(self.channels) if kind < 3}

    @property
    def turns(self) -> dict[int, int]:
        """The column of each rotation channel, by axis, in the order in which they multiply."""
        return {kind - 3: self.column + i for i, kind in enumerate(self.channels) if kind >= 3}

    def translation(self, values: np.ndarray) -> np.ndarray:
        """A position channel takes the place of the offset along its axis."""
        translation = np.tile(self.offset, (*values.shape[:-1], 1))
        translation[..., list(self.shifts)] = values[..., list(self.shifts.values())]
        return translation

    def rotation(self, values: np.ndarray) -> np.ndarray:
        angles = values[..., list(self.turns.values())]
        rows = angles.reshape(math.prod(angles.shape[:-1]), len(self.turns))
        # In a forecast most joints hold one pose, which need be worked out only once.
        rotation = from_euler(np.radians(rows[0] if (rows == rows[0]).all() else angles), list(self.turns))
        return np.broadcast_to(rotation, (*angles.shape[:-1], 3, 3))


@dataclasses.dataclass(frozen=True, eq=False)
class Bvh:
    """Nodes in file order, values [time, channel] in the file's unit and degrees, and seconds a frame."""

    nodes: tuple[Node, ...]
    values: np.ndarray
    frame_time: float

    def transforms(self, values: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Each node's place [..., 3] and rotation [..., 3, 3] in the world, for `values` [..., channel]."""
        places: list[np.ndarray] = []
        rotations: list[np.ndarray] = []
        for node in self.nodes:
            if node.parent < 0:
                places.append(node.translation(values))
                rotations.append(node.rotation(values))
            else:
                above = rotations[node.parent]
                places.append(places[node.parent] + rotate(above, node.translation(values)))
                rotations.append(above @ node.rotation(values) if node.turns else above)
        return places, rotations

    def positions(self, values: np.ndarray) -> np.ndarray:
        """[..., channel] -> [..., node, 3]."""
        rows = values.reshape(-1, values.shape[-1])
        positions = np.empty((len(rows), len(self.nodes), 3))
        for start in range(0, len(rows), _BLOCK):
            positions[start : start + _BLOCK] = np.stack(self.transforms(rows[start : start + _BLOCK])[0], 1)
        return positions.reshape(*values.shape[:-1], len(self.nodes), 3)

    def rest_pose(self) -> np.ndarray:
        """[node, 3] by the offsets alone."""
        pose = np.array([node.offset for node in self.nodes])
        for index, node in enumerate(self.nodes[1:], 1):
            pose[index] += pose[node.parent]
        return pose

    def people(self) -> list["Bvh"]:
        """A hierarchy for each ROOT."""
        roots = [index for index, node in enumerate(self.nodes) if node.parent < 0]
        people = []
        for first, end in itertools.pairwise([*roots, len(self.nodes)]):
            start, nodes = self.nodes[first].column, self.nodes[first:end]
            own = tuple(n._replace(parent=max(n.parent - first, -1), column=n.column - start) for n in nodes)
            if width := sum(len(node.channels) for node in nodes):
                people.append(Bvh(own, self.values[:, start : start + width], self.frame_time))
        return people

    def shifted(self, path: np.ndarray) -> "Bvh":
        """The same, moved by `path` [time, 3]. The root gains the position channels that it lacks."""
        root = self.nodes[0]
        lacking = tuple(axis for axis in range(3) if axis not in root.shifts)
        root = root._replace(channels=lacking + root.channels)
        values = np.hstack([np.tile(np.take(root.offset, list(lacking)), (len(path), 1)), self.values])
        values[:, list(root.shifts.values())] += path[:, list(root.shifts)]
        others = (node._replace(column=node.column + len(lacking)) for node in self.nodes[1:])
        return Bvh((root, *others), values, self.frame_time)

    def rigid(self) -> "Bvh":
        """The same, with offsets in the position channels of all joints below the first that travels."""
        values = self.values.copy()
        travelling = {-1: False}
        for index, node in enumerate(self.nodes):
            columns = list(node.shifts.values())
            if travelling[node.parent]:
                values[:, columns] = np.take(node.offset, list(node.shifts))
            travelling[index] = travelling[node.parent] or bool(np.any(values[:, columns] != values[:1, columns]))
        return Bvh(self.nodes, values, self.frame_time)

    def to_text(self) -> str:
        row = " ".join(["%.6f"] * self.values.shape[1])
        timing = ["MOTION", f"Frames: {len(self.values)}", f"Frame Time: {_decimal(self.frame_time)}"]
        return "\n".join(["HIERARCHY", *self._block(0, ""), *timing, *(row % tuple(v) for v in self.values), ""])

    def _block(self, index: int, indent: str) -> Iterator[str]:
        node = self.nodes[index]
        yield indent + ("End Site" if node.is_end else f"{'JOINT' if index else 'ROOT'} {node.name}")
        yield indent + "{"
        yield f"{indent}\tOFFSET {' '.join(map(_decimal, node.offset))}"
        if not node.is_end:
            yield " ".join([f"{indent}\tCHANNELS {len(node.channels)}", *(CHANNELS[c] for c in node.channels)])
        for child in range(index + 1, len(self.nodes)):
            if self.nodes[child].parent == index:
                yield from self._block(child, indent + "\t")
        yield indent + "}"


def _decimal(number: float) -> str:
    return np.format_float_positional(number, trim="0")
