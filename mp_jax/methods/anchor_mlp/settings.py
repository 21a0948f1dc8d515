"""The `model` part of Anchor MLP configs."""

import dataclasses

from mp_jax.methods.base import check_choice, check_positive


@dataclasses.dataclass(frozen=True)
class AnchorMlpSettings:
    anchors: int = 50
    width: int = 256
    blocks: int = 2
    head_width: int = 256
    bone_width: int = 0
    dropout: float = 0.1
    input_noise: float = 0.0
    history_coefficients: int = 6
    coefficients: int = 10
    distance: str = "pose"
    frames: int = 6
    balance: float = 0.5
    pseudo_futures: int = 8
    any_heading: bool = True
    candidate_stride: int = 5
    radius: float = 0.5
    final_weight: float = 0.3
    multimodal_weight: float = 0.5
    mean_weight: float = 0.01
    likely_weight: float = 0.05
    choice_weight: float = 0.02
    diversity_weight: float = 0.0
    diversity_margin: float = 1.0
    realism_weight: float = 0.0
    root_weight: float = 2.0
    reads_lengths: bool = False
    early: float = 0.0

    def __post_init__(self) -> None:
        check_positive(self, "anchors", "width", "head_width", "history_coefficients", "coefficients")
        check_choice("distance", self.distance, "pose", "joint")
