"""DLow on DiverseSampling's CVAE on HumanEva-I.

    mp-jax train --config dlow_humaneva --workdir runs/dlow_humaneva

Add --config.stages.cvae.reuse=RUN to take the CVAE of another run, and train the sampler alone.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.diverse_sampling("humaneva", "dlow")
