"""The table of formats. A new one is a module with a `read` function, and a line here."""

from collections.abc import Callable
from typing import NamedTuple

from mp_jax.errors import InputError
from mp_jax.formats import arrays, bvh_parser, tables
from mp_jax.formats.clip import MAX_BYTES, Clip
from mp_jax.formats.source import Source


class Format(NamedTuple):
    name: str
    extensions: tuple[str, ...]
    read: Callable[[Source], list[Clip]]  # A clip for each person.


FORMATS = (
    Format("BVH", (".bvh",), bvh_parser.read),
    Format("table", (".csv", ".tsv"), tables.read),
    Format("NumPy", (".npy", ".npz"), arrays.read),
)
EXTENSIONS = tuple(dict.fromkeys(extension for entry in FORMATS for extension in entry.extensions))


def format_of(source: Source) -> Format:
    size, extension = source.path.stat().st_size, source.path.suffix.lower()
    if not source.path.is_file() or extension not in EXTENSIONS:
        raise InputError(f"this is not a motion file. Give a file that ends in {', '.join(EXTENSIONS)}.")
    if size > MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_BYTES >> 30} GiB. Cut it into parts.")
    return next(entry for entry in FORMATS if extension in entry.extensions)
