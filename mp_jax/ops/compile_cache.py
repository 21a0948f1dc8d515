"""Keeps compiled programs between commands."""

import jax

from mp_jax import files


def use_compile_cache() -> None:
    """Turns on JAX's persistent cache, unless the user has chosen a folder for it or none can be made."""
    if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return
    folder = files.cache_dir() / "compiled"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
