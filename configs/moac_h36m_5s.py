"""The MOAC classifier on Human3.6M, five seconds.

    mp-jax train --config moac_h36m_5s --workdir runs/moac_h36m_5s

Pass the run to `mp-jax evaluate` with --classifier.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.classifier("h36m_5s", "moac")
