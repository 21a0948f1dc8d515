"""The classifier for FID and ACC on Human3.6M.

    mp-jax train --config gru_classifier_h36m --workdir runs/gru_classifier_h36m

Pass the run to `mp-jax evaluate` with --classifier.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.classifier("h36m", "gru")
