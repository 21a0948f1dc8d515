"""The FAC classifier on CMU, sized for a laptop.

    mp-jax train --config fac_cmu_5s_laptop --workdir runs/fac_cmu_5s_laptop

Minutes on two CPU cores. docs/results.md gives its time and scores.
"""

from ml_collections import ConfigDict

from . import _laptop


def get_config() -> ConfigDict:
    return _laptop.classifier("fac")
