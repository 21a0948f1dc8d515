"""The `model` part of Anchor MLP configs."""

import dataclasses
from collections.abc import Iterable

from mp_jax.errors import InputError
from mp_jax.methods.base import check_positive


@dataclasses.dataclass(frozen=True)
class AnchorMlpSettings:
    """Fields whose names do not explain them.

    Attributes:
        anchors: 1 gives a deterministic model, trained on MPJPE alone.
        bone_width: Of a small MLP that all bones share, beside the head; 0 for none.
        history_coefficients, coefficients: Basis functions for the past velocities and for the future.
        frames: How many future frames a training step scores; 0 for all.
        candidate_stride: Pseudo-futures come from training windows every so many frames.
        diversity_margin: Metres of pose distance, as a root mean square over frames.
        realism_slack: Metres of pose distance from the nearest real pose that cost nothing.
        root_weight: How many times a joint's error the root's counts, if it travels.
    """

    form: str = "plain"
    anchors: int = 50
    width: int = 256
    blocks: int = 2
    head_width: int = 192
    bone_width: int = 0
    dropout: float = 0.1
    history_coefficients: int = 6
    coefficients: int = 10
    frames: int = 5
    pseudo_futures: int = 8
    candidate_stride: int = 2
    searched: int = 0
    final_weight: float = 0.3
    multimodal_weight: float = 0.4
    mean_weight: float = 0.01
    likely_weight: float = 0.05
    choice_weight: float = 0.02
    diversity_weight: float = 0.0
    diversity_margin: float = 1.0
    realism_weight: float = 0.0
    realism_slack: float = 0.25
    pace_weight: float = 0.0
    root_weight: float = 2.0
    exchanges: int = 1
    symmetric: bool = False
    early: float = 0.0
    turning: float = 1.0
    pace: float = 1.0

    def __post_init__(self) -> None:
        check_positive(self, "anchors", "width", "head_width", "history_coefficients", "coefficients")
        check_positive(self, "pseudo_futures", "candidate_stride")
        if self.frames == 1 or self.frames < 0:
            raise InputError("model.frames must be at least 2, or 0 for all.")

    def weights(self, terms: Iterable[str]) -> dict[str, float]:
        return {name: 1 if name == "best" else getattr(self, f"{name}_weight") for name in terms}
