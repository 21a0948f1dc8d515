"""The Anchor MLP on HumanEva-I: diverse preset.

    mp-jax train --config anchor_mlp_humaneva_diverse --workdir runs/anchor_mlp_humaneva_diverse

Minutes on two CPU cores. docs/results.md gives its time and scores.
"""

from ml_collections import ConfigDict

from . import _anchor_mlp


def get_config() -> ConfigDict:
    return _anchor_mlp.diverse("humaneva")
