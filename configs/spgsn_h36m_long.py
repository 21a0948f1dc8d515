"""SPGSN on Human3.6M, long term, as published.

    mp-jax train --config spgsn_h36m_long --workdir runs/spgsn_h36m_long

Sized for an accelerator. docs/results.md gives the published figures; we have not trained it at this size.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.spgsn("h36m_long", coefficients=35)
