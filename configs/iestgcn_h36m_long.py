"""IE-STGCN on Human3.6M, long term, as published.

    mp-jax train --config iestgcn_h36m_long --workdir runs/iestgcn_h36m_long

Sized for an accelerator. docs/results.md gives the published figures; we have not trained it at this size.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.iestgcn("h36m_long")
