"""Fields whose values in the named configs have changed, so that an older run's own command still resumes it."""

import json
import re

from mp_jax.runs.run import DESCRIPTION, Run

_SCHEDULE = "train.steps train.epochs train.factor train.unbiased_variance"
# By the release that changed them, and then by method.
_REVISED = {
    (0, 3): {
        "stars:Stars": f"{_SCHEDULE} data.fold model.angles model.released_prior stages.prior.epochs "
        "stages.prior.factor stages.prior.length stages.prior.weight_decay",
        "stars:IeStgcn": f"{_SCHEDULE} model.pick_by_future",
        "diverse_sampling:DiverseSampling": f"{_SCHEDULE} data.fold model.angles model.energy_scale model.pseudo_share "
        "stages.cvae.epochs stages.cvae.factor stages.cvae.length",
    },
}


def revised_since(run: Run) -> set[str]:
    """The fields that were revised for this run's method after the release that started it."""
    written_by = json.loads((run.folder / DESCRIPTION).read_text()).get("written_by", "")
    started = tuple(map(int, re.findall(r"\d+", written_by)[:2]))
    later = (methods for release, methods in _REVISED.items() if started < release)
    return {field for methods in later for field in methods.get(run.config.method, "").split()}
