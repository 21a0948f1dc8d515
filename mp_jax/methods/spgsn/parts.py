"""Which nodes form the two parts of the body. A node is one coordinate of a modelled joint."""

import numpy as np

from mp_jax.body.task import Task


def part_nodes(task: Task, parts: str) -> dict[str, np.ndarray]:
    """The lower body is the legs and the trunk up to the thorax. Left and right both hold the midline."""
    if parts == "one_body":
        return {}
    skeleton, joints = task.skeleton, np.array(task.modelled)
    limbs = skeleton.limbs
    if parts == "upper_lower":
        trunk = np.flatnonzero(skeleton.ancestry[skeleton.joint("thorax")])
        lower = np.isin(joints, task.lower_body or [*limbs["left_leg"], *limbs["right_leg"], *trunk])
        members = {"upper": ~lower, "lower": lower}
    else:
        members = {
            side: ~np.isin(joints, [*limbs[f"{other}_leg"], *limbs[f"{other}_arm"]])
            for side, other in (("left", "right"), ("right", "left"))
        }
    return {name: np.flatnonzero(np.repeat(member, 3)) for name, member in members.items()}
