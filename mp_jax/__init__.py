"""Forecast 3D human motion with JAX. Names are imported on first use, so that `import mp_jax` is free."""

import importlib
from typing import Any

__version__ = "0.1.0"

_PUBLIC = {
    "load": "inference.model",
    "Model": "inference.model",
    "Futures": "methods.base",
    "read_motion": "recordings.reading",
    "Forecast": "inference.forecast_files",
    "prepare": "data.records",
    "get_config": "runs.config_files",
    "new_config": "runs.config_files",
    "train": "training.loop",
    "evaluate": "evaluation.evaluate",
    "import_weights": "runs.importing",
    "export": "inference.exporting",
    "DivergedError": "errors",
    "InputError": "errors",
    "InputWarning": "errors",
    "Motion": "body.motion",
    "Skeleton": "body.skeleton",
}
__all__ = list(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'mp_jax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mp_jax.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
