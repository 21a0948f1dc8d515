"""STARS on Human3.6M, as published.

    mp-jax train --config stars_h36m --workdir runs/stars_h36m

Sized for an accelerator. docs/results.md gives the published figures; we have not trained it at this size.
"""

from ml_collections import ConfigDict

from . import _papers


def get_config() -> ConfigDict:
    return _papers.stars("h36m")
