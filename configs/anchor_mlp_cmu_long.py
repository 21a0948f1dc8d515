"""The Anchor MLP on CMU, long term: one future.

    mp-jax train --config anchor_mlp_cmu_long --workdir runs/anchor_mlp_cmu_long

Minutes on two CPU cores. docs/results.md gives its time and scores.
"""

from ml_collections import ConfigDict

from . import _anchor_mlp


def get_config() -> ConfigDict:
    return _anchor_mlp.single("cmu_long")
