"""Reads joint positions from NumPy's .npy and .npz files. Nothing is ever unpickled."""

import contextlib
import io
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO

import numpy as np

from mp_jax.errors import InputError
from mp_jax.formats.clip import MAX_BYTES, Clip, check_size
from mp_jax.formats.source import Source
from mp_jax.formats.text import printable, quoted

_POSITION_KEYS = ("positions", "history", "joints", "keypoints", "keypoints3d", "joints3d", "positions_3d")
_FPS_KEYS = ("fps", "frame_rate", "framerate", "mocap_framerate", "mocap_frame_rate")
_DAMAGE = (
    ValueError,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    OverflowError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def read(source: Source) -> list[Clip]:
    """An archive may also hold `joint_names`, `parents` and `fps`. `key` names its array of positions."""
    with source.path.open("rb") as file, _damage_reported():
        is_archive = file.read(2) == b"PK"
        file.seek(0)
        if not is_archive:
            return [Clip(_positions(_load(file, "the array"), "the array"))]
        with zipfile.ZipFile(file) as archive:
            return [_read_archive(archive, source.key)]


@contextlib.contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy's remarks on old or odd headers.
            yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"this is not a NumPy file, or it is damaged or truncated ({printable(str(error)[:80])}). "
            "Save it again with numpy.save or numpy.savez."
        ) from None


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    formats = np.lib.format
    read = formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _load(file: IO[bytes], what: str) -> np.ndarray:
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise InputError(
            f"{what} holds pickled Python objects, which are not safe to load. Save plain arrays of numbers "
            "or strings. For a public data set, use `mp-jax prepare`."
        )
    if math.prod(shape) * max(dtype.itemsize, 1) > MAX_BYTES:
        raise InputError(f"{what} is larger than the limit of {MAX_BYTES >> 30} GiB. Cut the clip into parts.")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _read_archive(archive: zipfile.ZipFile, key: str | None) -> Clip:
    members = {name.removesuffix(".npy").lower(): name for name in archive.namelist() if name.endswith(".npy")}

    def load(*names: str) -> np.ndarray | None:
        for name in names:
            if name in members:
                with archive.open(members[name]) as file:
                    return _load(file, quoted(name))
        return None

    def could_be_positions(name: str) -> bool:
        with archive.open(members[name]) as file:
            shape, _ = _header(io.BytesIO(file.read(1 << 14)))
        return len(shape) >= 3 or len(members) == 1

    if key is None:
        fitting = [name for name in _POSITION_KEYS if name in members][:1]
        fitting = fitting or [name for name in list(members)[:100] if could_be_positions(name)]
        key = fitting[0] if len(fitting) == 1 else None
    found = None if key is None else load(key.lower())
    if key is None or found is None:
        listing = ", ".join(map(quoted, list(members)[:12])) or "nothing"
        cause = "no single array of joint positions [time, joint, 3]" if key is None else f"no array {key!r}"
        raise InputError(f"there is {cause}. The archive holds {listing}. Name the positions with --key.")
    positions = _positions(found, quoted(key))
    count = positions.shape[1]
    names = _field(load("joint_names", "names"), "joint_names", "US", count, f"{count} strings")
    parents = _field(load("parents"), "parents", "iu", count, f"{count} whole numbers")
    fps = _field(load(*_FPS_KEYS), "fps", "iuf", 1, "one number")
    return Clip(
        positions,
        names and tuple(name.decode() if isinstance(name, bytes) else name for name in names),
        parents and tuple(-1 if parent == joint else parent for joint, parent in enumerate(parents)),
        float(fps[0]) if fps else None,
        "stored in the archive",
    )


def _field(values: np.ndarray | None, name: str, kinds: str, size: int, wanted: str) -> tuple | None:
    if values is None:
        return None
    if values.dtype.kind not in kinds or values.size != size:
        raise InputError(f"{name!r} must hold {wanted}, not {values.size} of {values.dtype}. Correct or omit it.")
    return tuple(values.ravel().tolist())


def _positions(values: np.ndarray, what: str) -> np.ndarray:
    shape = list(values.shape)
    if values.dtype.kind not in "iuf":
        raise InputError(f"{what} holds {printable(str(values.dtype))}, not real numbers. Save coordinates.")
    if values.ndim == 4 and 1 in shape[:2]:
        values = values.squeeze(shape.index(1))
    if values.ndim == 2 and shape[1] > 3 and shape[1] % 3 == 0:
        values = values.reshape(shape[0], shape[1] // 3, 3)
    if values.ndim == 3 and values.shape[2] == 4 and not np.any((values[..., 3] < 0) | (values[..., 3] > 1)):
        values = values[..., :3]  # The fourth number is a confidence.
    if values.ndim != 3 or values.shape[2] != 3:
        remedy = "Lift 2D keypoints to 3D first." if shape[-1:] == [2] else "Save one person's clip that way."
        raise InputError(f"{what} has the shape {shape}, not [time, joint, 3] or [time, 3 × joint]. {remedy}")
    check_size(*values.shape[:2])
    return values.astype(float)
