"""The Anchor MLP on the synthetic figure: 20 futures.

    mp-jax train --config anchor_mlp_synthetic --workdir runs/anchor_mlp_synthetic

This is what `mp-jax demo` trains, in about a minute on two CPU cores.
"""

from ml_collections import ConfigDict

from . import _anchor_mlp


def get_config() -> ConfigDict:
    return _anchor_mlp.everyday("synthetic")
