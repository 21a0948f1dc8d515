"""Forecasting methods. Each is one folder, whose `method.py` holds its `Method` classes."""

import importlib.util

from mp_jax.errors import InputError
from mp_jax.methods.base import Method


def method_class(name: str) -> type[Method]:
    """`folder:Class` is one of ours; `package.module:Class` is anyone's."""
    module, _, attribute = name.partition(":")
    try:
        ours = "." not in module and importlib.util.find_spec(f"{__name__}.{module}.method")
    except ModuleNotFoundError:
        ours = None
    try:
        found = getattr(importlib.import_module(ours.name if ours else module), attribute)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"Cannot find the method {name!r} ({error}). Is its package installed?") from error
    if not (isinstance(found, type) and issubclass(found, Method)):
        raise InputError(f"{name!r} is not a method.")
    return found
