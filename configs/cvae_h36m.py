"""Plain sampling from DiverseSampling's CVAE on Human3.6M.

    mp-jax train --config cvae_h36m --workdir runs/cvae_h36m

Add --config.train.reuse=RUN to take the CVAE of a DiverseSampling run, which needs no training.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.diverse_sampling("h36m", "prior")
