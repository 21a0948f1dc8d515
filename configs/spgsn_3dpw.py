"""SPGSN on 3DPW, as published.

    mp-jax train --config spgsn_3dpw --workdir runs/spgsn_3dpw

Sized for an accelerator. docs/results.md gives the published figures; we have not trained it at this size.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.spgsn("3dpw", coefficients=35)
