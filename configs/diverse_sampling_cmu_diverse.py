"""DiverseSampling on CMU, 2 s ahead, with the paper's HumanEva settings.

    mp-jax train --config diverse_sampling_cmu_diverse --workdir runs/diverse_sampling_cmu_diverse

Sized for an accelerator. The paper has no such experiment, and we have not trained it at this size.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.diverse_sampling("cmu_diverse", like="humaneva")
