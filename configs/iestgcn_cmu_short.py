"""IE-STGCN on CMU, short term, with the paper's Human3.6M settings.

    mp-jax train --config iestgcn_cmu_short --workdir runs/iestgcn_cmu_short

Sized for an accelerator. The paper has no such experiment, and we have not trained it at this size.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.iestgcn("cmu_short")
