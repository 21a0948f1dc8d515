"""A recorded or forecast movement."""

import dataclasses

import numpy as np

from mp_jax.body.skeleton import Skeleton
from mp_jax.errors import InputError


@dataclasses.dataclass(frozen=True, eq=False)
class Motion:
    """Joint positions [time, joint, 3] in metres, Z up, at `fps` frames a second."""

    positions: np.ndarray
    skeleton: Skeleton
    fps: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "positions", np.asarray(self.positions))
        if self.positions.ndim != 3 or self.positions.shape[1:] != (len(self.skeleton), 3):
            raise InputError(
                f"Positions must have the shape [time, {len(self.skeleton)}, 3], not {self.positions.shape}."
            )
        if not 0 < self.fps < np.inf:
            raise InputError(f"The frame rate must be positive, not {self.fps}.")

    def __len__(self) -> int:
        return len(self.positions)
