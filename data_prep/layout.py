"""Finding a benchmark's files wherever its folder was put."""

import re
from collections.abc import Iterable

from etils import epath

from mp_jax.errors import InputError


def index_files(paths: Iterable[epath.Path], pattern: re.Pattern[str], depth: int) -> dict[str, epath.Path]:
    """The files whose last `depth` path parts, in lower case, match `pattern`; keyed by those parts."""
    found: dict[str, epath.Path] = {}
    for path in paths:
        key = "/".join(path.parts[-depth:]).lower()
        if pattern.fullmatch(key):
            if key in found:
                raise InputError(f"Found both {found[key]} and {path}. Give --source one copy's folder.")
            found[key] = path
    return dict(sorted(found.items()))
