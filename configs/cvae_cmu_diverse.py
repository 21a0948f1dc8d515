"""Plain sampling from DiverseSampling's CVAE on CMU, 2 s ahead.

    mp-jax train --config cvae_cmu_diverse --workdir runs/cvae_cmu_diverse

Add --config.train.reuse=RUN to take the CVAE of a DiverseSampling run, which needs no training.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.diverse_sampling("cmu_diverse", "prior", like="humaneva")
