"""SPGSN on CMU, long term, as published.

    mp-jax train --config spgsn_cmu_long --workdir runs/spgsn_cmu_long

Sized for an accelerator. docs/results.md gives the published figures; we have not trained it at this size.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.spgsn("cmu_long", coefficients=30)
