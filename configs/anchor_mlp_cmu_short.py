"""The Anchor MLP on CMU, short term: one future.

    mp-jax train --config anchor_mlp_cmu_short --workdir runs/anchor_mlp_cmu_short

Minutes on two CPU cores. Its settings follow by rule from the protocol.
"""

from ml_collections import ConfigDict

from . import _anchor_mlp


def get_config() -> ConfigDict:
    return _anchor_mlp.single("cmu_short")
