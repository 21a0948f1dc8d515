"""Whole-or-nothing writes, on local disks and on object stores."""

import contextlib
import json
import os
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from etils import epath

from mp_jax.errors import InputError


def is_local(path: epath.PathLike) -> bool:
    return "://" not in os.fspath(path)


def resolve(path: epath.PathLike) -> epath.Path:
    """An absolute local path, or the URL as it is."""
    return epath.Path(os.path.abspath(os.path.expanduser(path)) if is_local(path) else path)


@contextlib.contextmanager
def naming(path: epath.PathLike) -> Iterator[None]:
    """Turns a failed write, such as on a full disk, into an error that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


def write_whole(path: epath.PathLike, content: bytes | str) -> None:
    """Writes `content` so that a reader sees the old file or the new one, never a part."""
    data = content.encode() if isinstance(content, str) else content
    if not is_local(path):
        epath.Path(path).write_bytes(data)  # An object appears only once its upload is complete.
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.partial")
    with naming(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def copy_tree(source: epath.Path, target: epath.Path, *, last: str | None = None) -> None:
    """Copies a folder file by file. The file named `last` goes last, so that it can mark a whole copy."""
    for entry in sorted(source.iterdir(), key=lambda entry: entry.name == last):
        if entry.is_dir():
            copy_tree(entry, target / entry.name)
        else:
            write_whole(target / entry.name, entry.read_bytes())


@contextlib.contextmanager
def local_copy(folder: epath.Path) -> Iterator[epath.Path]:
    """The folder itself, or a temporary download of it, for libraries that want a disk."""
    if is_local(folder):
        yield folder
        return
    with tempfile.TemporaryDirectory(prefix="mp-jax-") as scratch:
        copy_tree(folder, epath.Path(scratch))
        yield epath.Path(scratch)


def read_versioned(path: epath.Path, newest: int) -> dict[str, Any]:
    """A JSON file of ours, refused if it is damaged or its `format` is newer than this release knows."""
    try:
        content = json.loads(path.read_text())
        version = int(content["format"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it from a copy.") from error
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, and this mp-jax reads up to version {newest}. Upgrade mp-jax."
        )
    return content


def cache_dir() -> Path:
    """Where downloads and compiled programs are kept. Deleting it loses nothing."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "mp-jax"
    return Path(os.environ.get("MP_JAX_CACHE_DIR") or default).expanduser()
