"""Keyposes on Human3.6M, five seconds, as published.

    mp-jax train --config keyposes_h36m_5s --workdir runs/keyposes_h36m_5s

Sized for an accelerator. docs/results.md gives the published figures; we have not trained it at this size.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.keyposes("h36m_5s")
