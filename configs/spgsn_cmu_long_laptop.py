"""SPGSN on CMU, sized for a laptop.

    mp-jax train --config spgsn_cmu_long_laptop --workdir runs/spgsn_cmu_long_laptop

Minutes on two CPU cores. docs/results.md gives its time and scores.
"""

from ml_collections import ConfigDict

from . import _laptop


def get_config() -> ConfigDict:
    return _laptop.spgsn()
