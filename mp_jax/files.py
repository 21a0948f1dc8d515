"""Whole-or-nothing writes, on local disks and on object stores."""

import os
import uuid
from pathlib import Path

from etils import epath

from mp_jax.errors import InputError


def is_local(path: epath.PathLike) -> bool:
    return "://" not in os.fspath(path)


def resolve(path: epath.PathLike) -> epath.Path:
    """An absolute local path, or the URL as it is."""
    return epath.Path(os.path.abspath(os.path.expanduser(path)) if is_local(path) else path)


def write_whole(path: epath.PathLike, content: bytes | str) -> None:
    """Writes `content` so that a reader sees the old file or the new one, never a part."""
    data = content.encode() if isinstance(content, str) else content
    if not is_local(path):
        epath.Path(path).write_bytes(data)  # An object appears only once its upload is complete.
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
