"""Plain sampling from DiverseSampling's CVAE on HumanEva-I.

    mp-jax train --config cvae_humaneva --workdir runs/cvae_humaneva

Add --config.train.reuse=RUN to take the CVAE of a DiverseSampling run, which needs no training.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.diverse_sampling("humaneva", "prior")
