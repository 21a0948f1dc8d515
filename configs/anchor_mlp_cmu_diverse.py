"""The Anchor MLP on CMU, 2 s ahead: accurate preset.

    mp-jax train --config anchor_mlp_cmu_diverse --workdir runs/anchor_mlp_cmu_diverse

Minutes on two CPU cores. Its settings follow by rule from the protocol.
"""

from ml_collections import ConfigDict

from . import _anchor_mlp


def get_config() -> ConfigDict:
    return _anchor_mlp.accurate("cmu_diverse")
