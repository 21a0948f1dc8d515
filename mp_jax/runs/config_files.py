"""Finding, reading and overriding `ml_collections` config files. Listing them imports no JAX."""

import ast
import importlib
import pkgutil
import runpy
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mp_jax.errors import InputError, unknown

if TYPE_CHECKING:
    from ml_collections import ConfigDict

    from mp_jax.runs.config import Config

_PACKAGE = "mp_jax.configs"


def config_names() -> dict[str, str]:
    """Each named config, with the first line of its docstring."""
    folder = Path(importlib.import_module(_PACKAGE).__path__[0])
    names = sorted(module.name for module in pkgutil.iter_modules([str(folder)]) if module.name[0] != "_")
    docstrings = (ast.get_docstring(ast.parse((folder / f"{name}.py").read_bytes())) for name in names)
    return {name: (text or "").partition("\n")[0] for name, text in zip(names, docstrings, strict=True)}


def new_config(method: str, protocol: str, stages: tuple[str, ...] = ()) -> "ConfigDict":
    """A locked config with every field at its default. `stages` names the trained stages before the last."""
    from ml_collections import ConfigDict

    from mp_jax.runs.config import Config

    fields = {"method": method, "data": {"protocol": protocol}, "stages": {name: {} for name in stages}}
    return ConfigDict(Config.from_dict(fields).to_dict()).lock()


def get_config(name: str | Path) -> "ConfigDict":
    """A named config, or that of a Python file with a `get_config()`."""
    name, names = str(name), config_names()
    if name in names:
        return importlib.import_module(f"{_PACKAGE}.{name}").get_config()
    if not name.endswith(".py"):
        raise unknown("config", name, names)
    if not Path(name).is_file():
        raise InputError(f"There is no config file {name}.")
    try:
        return runpy.run_path(name)["get_config"]()
    except InputError:
        raise
    except Exception as error:  # It is the user's own code.
        raise InputError(f"get_config() of {name} failed. {type(error).__name__}: {error}") from error


def _parsed(text: str, like: Any) -> Any:
    if isinstance(like, str):
        return text
    if isinstance(like, bool):
        return {"true": True, "1": True, "false": False, "0": False}.get(text.lower(), text)
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text
    return (value,) if isinstance(like, tuple) and isinstance(value, int | float) else value


def load_config(config: "str | Path | ConfigDict | Config", overrides: Mapping[str, Any] | None = None) -> "Config":
    """The checked config. `overrides` maps fields such as `train.steps` to values, or to their text."""
    from mp_jax.runs.config import Config, flatten

    source = get_config(config) if isinstance(config, str | Path) else config
    if not hasattr(source, "to_dict"):
        raise InputError("A config must be an ml_collections.ConfigDict, such as `mp_jax.get_config` returns.")
    fields = Config.from_dict(source.to_dict()).to_dict()
    known = flatten(fields)
    for path, value in (overrides or {}).items():
        if path not in known:
            raise unknown("config field", path, known)
        *sections, name = path.split(".")
        section = fields
        for part in sections:
            section = section[part]
        section[name] = _parsed(value, known[path]) if isinstance(value, str) else value
    return Config.from_dict(fields)
