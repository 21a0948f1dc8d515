"""The Anchor MLP on CMU trials, with the root's path: 20 futures.

    mp-jax train --config anchor_mlp_cmu_everyday --workdir runs/anchor_mlp_cmu_everyday

This is the bundled model; docs/model-card.md gives its data, time and scores.
"""

from ml_collections import ConfigDict

from . import _anchor_mlp


def get_config() -> ConfigDict:
    return _anchor_mlp.everyday("cmu_everyday")
