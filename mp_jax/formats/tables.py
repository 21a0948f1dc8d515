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

from mp_jax.body import resample
from mp_jax.errors import InputError
from mp_jax.formats.clip import MAX_COORDINATE, Clip, check_size, tidy_rate
from mp_jax.formats.table_header import MOST_HEADER_LINES, Layout, dialect, find_layout, is_number
from mp_jax.formats.text import quoted, words

_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "?"}
_SECONDS = {"s": 1, "sec": 1, "secs": 1, "seconds": 1, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "ns": 1e-9}


def read_table(lines: Iterable[str]) -> Clip:
    """Frames that a frame or time column skips become gaps."""
    lines = iter(lines)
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
    return _on_even_clock(Clip(positions, names, unit=layout.unit), ticks, at_line, layout)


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


def _on_even_clock(clip: Clip, ticks: np.ndarray, at_line: np.ndarray, layout: Layout) -> Clip:
    """Spaces the rows as the frame or time column says, and reads the rate from the times."""
    if not ticks.size or len(ticks) < 2:
        return clip
    steps = np.diff(ticks[:, 0])
    for row in np.flatnonzero(steps <= 0)[:1] + 1:
        raise InputError(
            f"line {at_line[row]}: {ticks[row, 0]:g} follows {ticks[row - 1, 0]:g}, but frames and times "
            "must rise. Sort the rows, and keep one person and one take in each file."
        )
    usual = np.median(steps)
    step = steps[steps < 1.75 * usual].mean() if layout.frame is None else usual
    counts = np.clip(np.round(steps / max(step, 1e-12)), 1, 1e9)
    check_size(int(counts.sum()) + 1, clip.positions.shape[1])
    slots = np.concatenate([[0], np.cumsum(counts)]).astype(int)
    positions = clip.positions
    if slots[-1] >= len(slots):
        positions = np.full((slots[-1] + 1, *positions.shape[1:]), np.nan)
        positions[slots] = clip.positions
    times = ticks[:, -1]
    span = times[-1] - times[0]
    if layout.time is None or span < 1e-9:
        return Clip(positions, clip.names, unit=clip.unit)

    label, step = layout.labels[layout.time], span / slots[-1]
    stated = [_SECONDS[word] for word in words(label) if word in _SECONDS]
    if not stated and step >= 1:  # A counter, or ticks of an unknown length.
        return Clip(positions, clip.names, unit=clip.unit)
    if np.abs(times - times[0] - slots * step).max() > 0.75 * step and np.all(np.diff(times) > 0):
        even = np.interp(np.linspace(times[0], times[-1], len(positions)), times, slots)
        positions = resample.at_frames(positions, even)
    seconds = stated[0] if stated else 1
    # Rounded times leave the rate as uncertain as they are uneven.
    doubt = np.ptp(np.diff(times) / counts) / span
    fps = tidy_rate(1 / (step * seconds), min(max(doubt, 2e-4), 0.01))
    return Clip(positions, clip.names, None, fps, f"from the column {quoted(label)}", clip.unit, times[0] * seconds)
