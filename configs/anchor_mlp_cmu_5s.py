"""The Anchor MLP on CMU, five seconds: accurate preset.

    mp-jax train --config anchor_mlp_cmu_5s --workdir runs/anchor_mlp_cmu_5s

Minutes on two CPU cores. Its settings follow by rule from the protocol.
"""

from ml_collections import ConfigDict

from . import _anchor_mlp


def get_config() -> ConfigDict:
    return _anchor_mlp.accurate("cmu_5s")
