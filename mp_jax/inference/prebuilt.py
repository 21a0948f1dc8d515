"""A bundled model for one short command. Its weights and compiled programs come from the cache.

Only a miss imports Flax, Orbax and the method, and traces the network. Together they take longer than JAX's import.
"""

import functools
import hashlib
import os
import platform
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax.experimental import serialize_executable

import mp_jax
from mp_jax import bundled
from mp_jax.inference.sampler import Sampler
from mp_jax.ops import compile_cache

if TYPE_CHECKING:
    from mp_jax.inference.model import Model


def load_quickly(name: str) -> Sampler:
    """What `forecast` needs of `load(name)`. A run folder or an accelerator takes the usual way."""
    if (
        name in bundled.bundled_names()
        and not os.path.exists(Path(name, "run.json"))
        and jax.default_backend() == "cpu"
    ):
        return _Prebuilt(bundled.FOLDER / name)
    return mp_jax.load(name)


class _Prebuilt(Sampler):
    def __init__(self, folder: Path) -> None:
        self._folder, self._files, self._surroundings = folder, _digest_of_files(folder), _surroundings()
        self._programs: dict[str, Callable[..., Any]] = {}
        traits, params = self._kept("weights", lambda: (self._model._traits, jax.device_get(self._model.params)))
        super().__init__(traits)
        self._params = jax.device_put(params)

    @functools.cached_property
    def _model(self) -> "Model":
        return mp_jax.load(self._folder)

    def _kept(self, what: str, make: Callable[[], Any]) -> Any:
        key = repr((what, self._files, self._surroundings))
        if (found := compile_cache.recall(key)) is None:
            found = make()
            if _digest_of_files(self._folder) == self._files:  # Or else an upgrade came in between.
                compile_cache.keep(key, found)
        return found

    def _run(self, history: np.ndarray, seed: np.int32, *static: Any) -> tuple[Any, ...]:
        def loaded(program: Any) -> Callable[..., Any]:
            devices = list(jax.tree.leaves(self._params)[0].devices())
            code, takes, gives = program
            return serialize_executable.deserialize_and_load(code, takes, gives, execution_devices=devices)

        def build() -> Any:
            lowered = self._model._jitted.lower(self._params, history, seed, *static)
            with compile_cache.compiling_afresh():  # What came from JAX's cache would be stored without its code.
                program = serialize_executable.serialize(lowered.compile())
            jax.block_until_ready(loaded(program)(self._params, history, seed))  # Only what runs is kept.
            return program

        if (call := repr((history.shape, history.dtype, static))) not in self._programs:
            self._programs[call] = loaded(self._kept(call, build))
        return self._programs[call](self._params, history, seed)


def _digest_of_files(folder: Path) -> str:
    """Of the contents of the library's source and of a model's folder."""
    digest = hashlib.sha256()
    for root, pattern in ((Path(mp_jax.__file__).parent, "*.py"), (folder, "*")):
        for path in sorted(filter(Path.is_file, root.rglob(pattern))):
            content = path.read_bytes()
            digest.update(repr((str(path.relative_to(root)), len(content))).encode())
            digest.update(content)
    return digest.hexdigest()


def _surroundings() -> list[Any]:
    """All else that shapes a program: each installed package's version, JAX's settings, and the processor."""
    packages = [sorted(path.name for path in Path(entry).glob("*-info")) for entry in sys.path if os.path.isdir(entry)]
    variables = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_", "FLAX_")))
    try:
        with open("/proc/cpuinfo") as file:
            processor = set(re.findall(r"(?m)^(?:model name|flags|Features|CPU part|isa)\b.*", file.read()))
    except OSError:
        processor = set()
    machine = platform.machine(), sorted(processor) or platform.node()
    return [sys.version, [*filter(None, packages)], variables, sorted(jax.config.values.items()), machine]
