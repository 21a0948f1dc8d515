"""The classifier for FID and ACC on CMU, 2 s ahead.

    mp-jax train --config gru_classifier_cmu_diverse --workdir runs/gru_classifier_cmu_diverse

Pass the run to `mp-jax evaluate` with --classifier.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.classifier("cmu_diverse", "gru")
