"""DiverseSampling on HumanEva-I, as published.

    mp-jax train --config diverse_sampling_humaneva --workdir runs/diverse_sampling_humaneva

Sized for an accelerator. docs/results.md gives the published figures; we have not trained it at this size.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.diverse_sampling("humaneva")
