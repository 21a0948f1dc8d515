"""The `model` part of SPGSN configs. The defaults are the paper's, for short-term Human3.6M."""

import dataclasses

from mp_jax.methods.base import check_choice, check_positive


@dataclasses.dataclass(frozen=True)
class SpgsnSettings:
    """Fields whose names do not explain them.

    Attributes:
        depth: L, the layers of the scattering tree.
        filters: K + 1, the branches at each of its nodes.
        parts: `upper_lower`, `left_right` or `one_body`.
        aggregation: `learned` (equations 3 to 5), `mean` or `attention`.
        skip: Whether the input's coefficients are added to the output, and each block's input to its output.
        scale: The network's units per metre.
    """

    coefficients: int = 15
    width: int = 256
    blocks: int = 10
    depth: int = 2
    filters: int = 3
    parts: str = "upper_lower"
    cross_part: bool = True
    aggregation: str = "learned"
    skip: bool = True
    embedding: int = 64
    dropout: float = 0.5
    scale: float = 1000.0

    def __post_init__(self) -> None:
        check_choice("parts", self.parts, "upper_lower", "left_right", "one_body")
        check_choice("aggregation", self.aggregation, "learned", "mean", "attention")
        check_positive(self, "width", "blocks", "depth", "filters", "embedding", "scale")
