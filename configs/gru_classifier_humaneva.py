"""The classifier for FID and ACC on HumanEva-I.

    mp-jax train --config gru_classifier_humaneva --workdir runs/gru_classifier_humaneva

Pass the run to `mp-jax evaluate` with --classifier.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.classifier("humaneva", "gru")
