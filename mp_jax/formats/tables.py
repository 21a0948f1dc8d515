"""Reads joint positions from CSV and TSV: wide, with a row a frame, or long, with a row a joint."""

import array
import csv
import itertools
import math
import operator
import re
import unicodedata
from collections.abc import Iterable, Iterator

import numpy as np

from mp_jax.errors import InputError
from mp_jax.formats.clip import MAX_COORDINATE, Clip, Times, check_size
from mp_jax.formats.source import Source
from mp_jax.formats.table_header import MOST_HEADER_LINES, Layout, dialect, find_layout, is_number
from mp_jax.formats.text import quoted, words

_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "?"}
_SECONDS = {"s": 1, "sec": 1, "secs": 1, "seconds": 1, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "ns": 1e-9}


def read(source: Source) -> list[Clip]:
    lines = source.lines()
    top = list(itertools.islice(lines, MOST_HEADER_LINES))
    layout = find_layout(top)
    check_size(0, len(layout.coordinates))
    clock = [column for column in (layout.frame, layout.time) if column is not None]
    columns = clock + [column for axes in layout.coordinates.values() for column in axes]
    if layout.joint is not None and not clock:
        raise InputError(f"line {layout.first_row}: a row for each joint needs a 'frame' or 'time' column too.")

    numbers = _Numbers(layout, columns)
    line_numbers, joint_of_row = array.array("q"), array.array("q")
    joints: dict[str, tuple[int, str]] = {}
    for line, cells in _rows(itertools.chain(top[layout.first_row :], lines), layout, max(columns)):
        numbers.append(line, cells)
        line_numbers.append(line)
        if layout.joint is not None:
            name = unicodedata.normalize("NFKC", cells[layout.joint]).strip()
            if not name:
                raise InputError(f"line {line}: the joint has no name. Fill it in.")
            joint_of_row.append(joints.setdefault(name.casefold(), (len(joints), name))[0])
            check_size(0, len(joints))
    if not line_numbers:
        raise InputError("the table has a header but no rows. Export the motion again.")
    table, at_line = np.frombuffer(numbers.values).reshape(-1, len(columns)), np.array(line_numbers)
    ticks, points = table[:, : len(clock)], table[:, len(clock) :]
    for row, place in np.argwhere(~(np.abs(ticks) < MAX_COORDINATE**2))[:1]:
        raise InputError(f"line {at_line[row]}: {quoted(layout.labels[clock[place]])} has no value. Fill it in.")

    if layout.joint is None:
        names, positions = tuple(layout.coordinates), points.reshape(len(table), -1, 3)
    else:
        names = tuple(name for _, name in joints.values())
        positions, firsts = _gather(points, ticks[:, 0], np.array(joint_of_row), names, at_line)
        ticks, at_line = ticks[firsts], at_line[firsts]
    numbered = [words(name) for name in names]
    if len({tuple(name[:-1]) for name in numbered}) == 1 and all(n and n[-1].isdecimal() for n in numbered):
        order = sorted(range(len(names)), key=lambda joint: float(numbered[joint][-1]))
        names, positions = tuple(names[joint] for joint in order), positions[:, order]
    frames, times = _clock(ticks, at_line, layout)
    return [Clip(positions, names, unit=layout.unit, frames=frames, times=times)]


def _rows(lines: Iterable[str], layout: Layout, last_column: int) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold data, with their line numbers."""
    reader = csv.reader(map(str.strip, lines) if layout.delimiter == " " else lines, **dialect(layout.delimiter))
    least, most = max(last_column, layout.joint or 0) + 1, len(layout.labels)
    try:
        for cells in reader:
            line = layout.first_row + reader.line_num
            if not any(map(str.strip, cells)) or cells == layout.labels:
                continue
            if cells[0].startswith("#") and not any(map(is_number, cells[1:])):  # A comment, not #DIV/0!.
                continue
            if len(cells) < least or any(map(str.strip, cells[most:])):
                cause = "is truncated or is not data" if len(cells) < least else "may have unquoted decimal commas"
                raise InputError(
                    f"line {line} has {len(cells)} cells where the header has {most}, so it {cause}. "
                    "Correct or delete the line."
                )
            yield line, cells
    except csv.Error as error:
        line = layout.first_row + reader.line_num
        raise InputError(f"line {line}: {error}. Look for an unclosed quotation mark.") from None


class _Numbers:
    """Collects the numbers in some columns, with a decimal point or a decimal comma but never both."""

    def __init__(self, layout: Layout, columns: list[int]) -> None:
        self.values = array.array("d")
        self.labels = [layout.labels[column] for column in columns]
        self.pick = operator.itemgetter(*columns)
        self.marks: dict[str, tuple[int, str]] = {}

    def append(self, line: int, row: list[str]) -> None:
        cells = self.pick(row)
        joined = "\x00".join(cells)
        for mark in ".,":
            if mark not in self.marks and mark in joined:
                self.marks[mark] = line, next(cell for cell in cells if mark in cell)
        if len(self.marks) == 2:
            (point_line, point), (comma_line, comma) = self.marks["."], self.marks[","]
            raise InputError(
                f"line {comma_line} has {quoted(comma)} and line {point_line} has {quoted(point)}, so the "
                "decimal mark is unclear. Save the numbers with one mark and no thousands separators."
            )
        if "," in joined:
            cells = joined.replace(",", ".").split("\x00")
        try:
            self.values.extend(list(map(float, cells)))
        except ValueError:
            self.values.extend(map(self._number, itertools.repeat(line), self.labels, cells))

    @staticmethod
    def _number(line: int, label: str, cell: str) -> float:
        plain = unicodedata.normalize("NFKC", cell).strip().lower().replace("−", "-")
        try:
            return math.nan if plain in _MISSING else float(re.sub(r"(?<=\d)[ '](?=\d{3}\b)", "", plain))
        except ValueError:
            raise InputError(
                f"line {line}: {quoted(label)} holds {quoted(cell)}, which is not a number. "
                "Write a plain number, or leave the cell empty."
            ) from None


def _gather(
    points: np.ndarray, ticks: np.ndarray, joints: np.ndarray, names: tuple[str, ...], at_line: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A long table's positions [frame, joint, 3], and the first row of each frame."""
    _, firsts, frames = np.unique(ticks, return_index=True, return_inverse=True)
    check_size(len(firsts), len(names))
    repeated = np.ones(len(ticks), bool)
    repeated[np.unique(frames * len(names) + joints, return_index=True)[1]] = False
    for row in np.flatnonzero(repeated)[:1]:
        raise InputError(
            f"line {at_line[row]}: {quoted(names[joints[row]])} appears twice in one frame. "
            "Keep one person and one take in each file."
        )
    positions = np.full((len(firsts), len(names), 3), np.nan)
    positions[frames, joints] = points
    return positions, firsts


def _clock(ticks: np.ndarray, at_line: np.ndarray, layout: Layout) -> tuple[np.ndarray | None, Times | None]:
    """The frame numbers and the times, of those that the table has."""
    for row in np.flatnonzero(np.diff(ticks[:, :1], axis=0) <= 0)[:1] + 1:
        raise InputError(
            f"line {at_line[row]}: {ticks[row, 0]:g} follows {ticks[row - 1, 0]:g}, but frames and times "
            "must rise. Sort the rows, and keep one person and one take in each file."
        )
    frames = None if layout.frame is None else ticks[:, 0]
    if layout.time is None:
        return frames, None
    label = layout.labels[layout.time]
    seconds = next((_SECONDS[word] for word in words(label) if word in _SECONDS), None)
    return frames, Times(ticks[:, -1], seconds, f"from the column {quoted(label)}")
