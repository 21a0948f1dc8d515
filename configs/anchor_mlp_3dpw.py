"""The Anchor MLP on 3DPW: one future.

    mp-jax train --config anchor_mlp_3dpw --workdir runs/anchor_mlp_3dpw

Its settings follow by rule from the protocol. We have not trained it on the real data.
"""

from ml_collections import ConfigDict

from . import _anchor_mlp


def get_config() -> ConfigDict:
    return _anchor_mlp.single("3dpw")
