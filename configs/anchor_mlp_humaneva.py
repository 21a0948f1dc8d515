"""The Anchor MLP on HumanEva-I: accurate preset.

    mp-jax train --config anchor_mlp_humaneva --workdir runs/anchor_mlp_humaneva

Minutes on two CPU cores. docs/results.md gives its time and scores.
"""

from ml_collections import ConfigDict

from . import _anchor_mlp


def get_config() -> ConfigDict:
    return _anchor_mlp.accurate("humaneva")
