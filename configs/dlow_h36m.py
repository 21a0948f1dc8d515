"""DLow on DiverseSampling's CVAE on Human3.6M.

    mp-jax train --config dlow_h36m --workdir runs/dlow_h36m

Add --config.stages.cvae.reuse=RUN to take the CVAE of another run, and train the sampler alone.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.diverse_sampling("h36m", "dlow")
