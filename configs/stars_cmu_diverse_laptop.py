"""STARS on CMU, sized for a laptop.

    mp-jax train --config stars_cmu_diverse_laptop --workdir runs/stars_cmu_diverse_laptop

About a quarter of an hour on a CPU. docs/results.md gives its time and scores.
"""

from ml_collections import ConfigDict

from . import _laptop


def get_config() -> ConfigDict:
    return _laptop.stars()
