"""The `model` part of Anchor MLP configs."""

import dataclasses
from collections.abc import Iterable

from mp_jax.errors import InputError
from mp_jax.layers.gated import GRAPHS
from mp_jax.methods.base import check_choice, check_positive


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
        form: `plain` or `gated`. The manual describes both.
        searched: A step looks for pseudo-futures among at most so many candidates; 0 for all.

    The gated form alone has these, and does not read `history_coefficients`:
        exchanges: Rounds of messages between the bones' MLPs.
        symmetric: At inference, the guess is the mean of those for the body and for its mirror image.
        early: With one anchor, a frame counts in proportion to its time ahead to the power of minus this.
        pace: The share of the truth's joint speed that `pace_weight` pulls the futures toward.
    """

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
    form: str = "plain"
    searched: int = 0
    exchanges: int = 1
    symmetric: bool = False
    early: float = 0.0
    pace: float = 1.0

    def __post_init__(self) -> None:
        check_positive(self, "anchors", "width", "head_width", "history_coefficients", "coefficients")
        check_positive(self, "pseudo_futures", "candidate_stride")
        if self.frames == 1 or self.frames < 0:
            raise InputError("model.frames must be at least 2, or 0 for all.")
        check_choice("form", self.form, "plain", "gated")
        for name in ("searched", "exchanges", "bone_width"):
            if getattr(self, name) < 0:
                raise InputError(f"model.{name} must not be negative.")
        if self.form == "plain":
            for name in ("exchanges", "symmetric", "early", "pace"):
                if getattr(self, name) != getattr(AnchorMlpSettings, name):
                    raise InputError(f"model.{name} needs model.form=gated.")
        elif self.bone_width % GRAPHS or self.coefficients < 2:
            raise InputError(
                f"In the gated form, model.bone_width must be a multiple of {GRAPHS}, "
                "and model.coefficients at least 2."
            )

    def weights(self, terms: Iterable[str]) -> dict[str, float]:
        return {name: 1 if name == "best" else getattr(self, f"{name}_weight") for name in terms}
