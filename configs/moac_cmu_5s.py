"""The MOAC classifier on CMU, five seconds.

    mp-jax train --config moac_cmu_5s --workdir runs/moac_cmu_5s

Pass the run to `mp-jax evaluate` with --classifier.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.classifier("cmu_5s", "moac")
