"""Where the floor is, from a history alone. A file's own zero is often somewhere else."""

from typing import Any

import numpy as np

_STAIR = 0.08  # Metres. A floor that fell by more than this twice running is a way down.
_ROOM = 1.5  # It falls so much faster than it was seen to, since whole steps measure its slope coarsely.


def floor_ahead(heights: Any, fps: float, frames: int) -> Any:
    """[..., frames]: how low a joint may go, from the joints' heights [..., joint, time] in NumPy or JAX.

    It is the lowest that any has been, as a mean over three frames. It keeps falling on stairs that lead down.
    """
    lowest = (heights[..., 2:] + heights[..., 1:-1] + heights[..., :-2]).min(-2) / 3
    third = max(lowest.shape[-1] // 3, 1)
    early, middle, late = (
        part.min(-1) for part in (lowest[..., :third], lowest[..., -2 * third :][..., :third], lowest[..., -third:])
    )
    descending = (early - middle > _STAIR) & (middle - late > _STAIR)
    seconds = np.arange(1, frames + 1, dtype=np.float32) / fps
    rate = descending * (early - late) * fps / (2 * third)
    return lowest.min(-1)[..., None] - _ROOM * rate[..., None] * (seconds + 0.5)
