"""Where the floor is, from a history alone. A file's own zero is often somewhere else."""

from typing import Any

import numpy as np

_STAIR = 0.08  # Metres. A floor that fell by more than this twice running is a way down.
_ROOM = 1.5  # It falls so much faster than it was seen to, since whole steps measure its slope coarsely.


def least(values: Any, axis: int = -1) -> Any:
    """`min` by index. The derivative of JAX's own looks for equal values, and is NaN if fusing rounds them apart."""
    if isinstance(values, np.ndarray):
        return values.min(axis)
    return values.__array_namespace__().take_along_axis(values, values.argmin(axis, keepdims=True), axis).squeeze(axis)


def lowest(heights: Any) -> Any:
    """[..., time]: the lowest of the joints' heights [..., joint, time], each as a mean over three frames."""
    return least(heights[..., 2:] + heights[..., 1:-1] + heights[..., :-2], -2) / 3


def floor_ahead(heights: Any, fps: float, frames: int) -> Any:
    """[..., frames]: how low a joint may go, from the joints' heights in NumPy or JAX.

    It is the lowest that any has been. It keeps falling on stairs that lead down.
    """
    low = lowest(heights)
    third = max(low.shape[-1] // 3, 1)
    early, middle, late = map(least, (low[..., :third], low[..., -2 * third :][..., :third], low[..., -third:]))
    descending = (early - middle > _STAIR) & (middle - late > _STAIR)
    seconds = np.arange(1, frames + 1, dtype=np.float32) / fps
    rate = descending * (early - late) * fps / (2 * third)
    return least(low)[..., None] - _ROOM * rate[..., None] * (seconds + 0.5)
