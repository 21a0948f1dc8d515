"""DLow on DiverseSampling's CVAE on CMU, 2 s ahead.

    mp-jax train --config dlow_cmu_diverse --workdir runs/dlow_cmu_diverse

Add --config.stages.cvae.reuse=RUN to take the CVAE of another run, and train the sampler alone.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.diverse_sampling("cmu_diverse", "dlow", like="humaneva")
