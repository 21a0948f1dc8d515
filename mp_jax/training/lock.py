"""Keeps a second `train` out of a live run. A lock never outlives its process."""

import contextlib
import fcntl
import threading
import time
import uuid
from collections.abc import Iterator

from etils import epath

from mp_jax import files
from mp_jax.errors import InputError

_BEAT = 5.0  # Seconds between a holder's writes on an object store.


def _busy(folder: epath.Path) -> InputError:
    return InputError(f"Another `train` is running in {folder}. Wait for it, or choose another --workdir.")


@contextlib.contextmanager
def _file_lock(folder: epath.Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / ".lock", "a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise _busy(folder) from None
        yield


@contextlib.contextmanager
def _lease(folder: epath.Path) -> Iterator[None]:
    """Object stores have no locks. The holder keeps rewriting a file; if that stays the same, it is dead."""
    path = folder / ".lease"

    def content() -> bytes:
        try:
            return path.read_bytes()
        except FileNotFoundError:
            return b""

    if seen := content():
        time.sleep(3 * _BEAT)
        if content() not in (seen, b""):
            raise _busy(folder)
    done = threading.Event()

    def beat() -> None:
        while not done.wait(_BEAT):
            with contextlib.suppress(OSError):
                path.write_text(uuid.uuid4().hex)

    path.write_text(uuid.uuid4().hex)
    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        path.unlink(missing_ok=True)


def hold(folder: epath.Path) -> contextlib.AbstractContextManager[None]:
    return _file_lock(folder) if files.is_local(folder) else _lease(folder)
