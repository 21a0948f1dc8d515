"""The `model` part of the general model's configs."""

import dataclasses

from mp_jax.errors import InputError
from mp_jax.methods.base import check_positive


@dataclasses.dataclass(frozen=True)
class GeneralSettings:
    """Fields whose names do not explain them.

    Attributes:
        futures: The best guess and its alternatives.
        joint_width: Of the small MLP that all joints share.
        filters: How many linear filters carry a joint's own past into its future.
        coefficients: Basis functions for the future.
        frames: How many future frames a training step scores.
        shortest_history: Frames. Training cuts half of its histories to a length from this one up.
    """

    futures: int = 20
    width: int = 384
    blocks: int = 3
    joint_width: int = 64
    filters: int = 64
    head_width: int = 192
    coefficients: int = 16
    frames: int = 14
    shortest_history: int = 15
    dropout: float = 0.0
    best_weight: float = 0.7
    stray_weight: float = 0.02
    slide_weight: float = 0.05
    pace_weight: float = 0.05
    stretch_weight: float = 0.1
    choice_weight: float = 0.01
    radius_weight: float = 0.05
    x: str = ""

    def __post_init__(self) -> None:
        check_positive(self, "width", "joint_width", "filters", "head_width", "coefficients")
        for field, least in (("futures", 2), ("frames", 2), ("shortest_history", 4)):
            if getattr(self, field) < least:
                raise InputError(f"model.{field} must be at least {least}.")
