"""The Anchor MLP on Human3.6M, long term: one future.

    mp-jax train --config anchor_mlp_h36m_long --workdir runs/anchor_mlp_h36m_long

Its settings follow by rule from the protocol. We have not trained it on the real data.
"""

from ml_collections import ConfigDict

from . import _anchor_mlp


def get_config() -> ConfigDict:
    return _anchor_mlp.single("h36m_long")
