"""Reads the 3D text export of Qualisys Track Manager."""

import dataclasses
import itertools
import re

import numpy as np

from mp_jax.errors import InputError
from mp_jax.formats import table_rows
from mp_jax.formats.clip import Clip, check_count
from mp_jax.formats.source import Source
from mp_jax.formats.table_header import Layout, delimiter_of, is_number, split
from mp_jax.formats.text import number_in


def recognises(source: Source) -> bool:
    return re.search(r"(?m)^[ \"]*no_of_frames\b", source.top) is not None


def read(source: Source) -> list[Clip]:
    """The columns of frames and times, and the row that names the columns, are each optional."""
    lines = table_rows.filled_lines(source.lines())
    stated: dict[str, list[str]] = {}
    delimiter, columns = "\t", []
    for number, line in lines:
        if not stated.get("no_of_frames"):
            delimiter = delimiter_of(line)
        cells = split(line, delimiter) or [""]
        if "marker_names" in stated and (is_number(cells[0]) or cells[0].lower() in ("", "null")):
            lines = itertools.chain([(number, line)], lines)
            break
        stated[cells[0].lower()] = [cell for cell in cells[1:] if cell]
        columns = cells
    else:
        raise InputError(
            "this Qualisys export has no MARKER_NAMES with rows below, so it is truncated or is not 3D data. "
            "Export the 3D data, with the header."
        )

    names = stated["marker_names"]
    named = [column for column, label in enumerate(columns) if names and label.lower() == f"{names[0]} x".lower()]
    while len(cells) > 3 * len(names) and not cells[-1]:
        cells.pop()
    lead = [label.lower() for label in columns[: named[0]]] if named else ["frame", "time"][: len(cells) % 3]
    layout = Layout.of_points(delimiter, number, lead, names)
    layout.frame, layout.time = (lead.index(label) if label in lead else None for label in ("frame", "time"))
    (clip,) = table_rows.clips(table_rows.rows(lines, layout), layout)
    clip.positions[(clip.positions == 0).all(axis=-1)] = np.nan  # The format's mark for a gap.
    fps, promised = (number_in("".join(stated.get(key, [])[:1])) for key in ("frequency", "no_of_frames"))
    notes = check_count(promised, len(clip.positions))
    return [dataclasses.replace(clip, fps=fps, fps_source="stated in the header", unit="mm", notes=notes)]
