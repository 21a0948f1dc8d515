"""One TFDS builder per data set. Importing this package registers them all with `tfds.builder`."""

import importlib

from mp_jax.data.records import BUILDERS

for _module in BUILDERS.values():
    importlib.import_module(f"{__name__}.{_module}")
