"""The `model` part of Keyposes configs. The defaults are the paper's, for Human3.6M."""

import dataclasses

from mp_jax.methods.base import check_choice, check_positive


@dataclasses.dataclass(frozen=True)
class KeyposesSettings:
    """Fields whose names do not explain them.

    Attributes:
        selection: `optimised` (section 3.1), or one of table 4's: `uniform`, `uniform_pruned`, `every_pose`.
        threshold: Metres of flat pose distance beyond which subdivision splits.
        refinements: Rounds of moving keyposes in time and refitting their values. The release has none.
        observed, predicted: Keyposes before and after the present in a training sequence.
        forcing: k of the scheduled sampling; 0 never forces, and a huge one always does.
        epochs: How many of the paper's epochs the run stands for, whatever its steps. Only `forcing` reads it.
        greedy: Take the likeliest label and duration, which gives one future.
    """

    selection: str = "optimised"
    threshold: float = 0.5
    refinements: int = 4
    uniform_spacing: int = 15
    clusters: int = 1000
    width: int = 512
    observed: int = 7
    predicted: int = 12
    token_temperature: float = 0.03
    token_noise: float = 0.1
    forcing: float = 10.0
    epochs: int = 100
    supervise_past: bool = True
    soft_weight: float = 1.0
    hard_weight: float = 1.0
    duration_weight: float = 0.1
    greedy: bool = False
    temperature: float = 0.3

    def __post_init__(self) -> None:
        check_choice("selection", self.selection, "optimised", "uniform", "uniform_pruned", "every_pose")
        check_positive(self, "threshold", "uniform_spacing", "clusters", "width", "observed", "predicted")
        check_positive(self, "token_temperature", "temperature")
