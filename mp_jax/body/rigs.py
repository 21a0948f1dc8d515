"""The skeletons of the public data sets, and the library's own 15-joint body."""

import numpy as np

from mp_jax.body.skeleton import Skeleton

_Rows = list[tuple[str, int, tuple[float, float, float]]]

# Name, parent and rest offset in the rig's own axes (Y up): millimetres for Human3.6M, rig units for CMU.
_H36M: _Rows = [
    ("pelvis", -1, (0.0, 0.0, 0.0)),
    ("right_hip", 0, (-132.948591, 0.0, 0.0)),
    ("right_knee", 1, (0.0, -442.894612, 0.0)),
    ("right_ankle", 2, (0.0, -454.206447, 0.0)),
    ("right_toe", 3, (0.0, 0.0, 162.767078)),
    ("right_toe_end", 4, (0.0, 0.0, 74.999437)),
    ("left_hip", 0, (132.948826, 0.0, 0.0)),
    ("left_knee", 6, (0.0, -442.894413, 0.0)),
    ("left_ankle", 7, (0.0, -454.20659, 0.0)),
    ("left_toe", 8, (0.0, 0.0, 162.767426)),
    ("left_toe_end", 9, (0.0, 0.0, 74.999948)),
    ("lower_spine", 0, (0.0, 0.1, 0.0)),
    ("spine", 11, (0.0, 233.383263, 0.0)),
    ("thorax", 12, (0.0, 257.077681, 0.0)),
    ("neck", 13, (0.0, 121.134938, 0.0)),
    ("head", 14, (0.0, 115.002227, 0.0)),
    ("left_collar", 12, (0.0, 257.077681, 0.0)),
    ("left_shoulder", 16, (0.0, 151.034226, 0.0)),
    ("left_elbow", 17, (0.0, 278.882773, 0.0)),
    ("left_wrist", 18, (0.0, 251.733451, 0.0)),
    ("left_thumb", 19, (0.0, 0.0, 0.0)),
    ("left_thumb_end", 20, (0.0, 0.0, 99.999627)),
    ("left_hand", 19, (0.0, 100.000188, 0.0)),
    ("left_hand_end", 22, (0.0, 0.0, 0.0)),
    ("right_collar", 12, (0.0, 257.077681, 0.0)),
    ("right_shoulder", 24, (0.0, 151.031437, 0.0)),
    ("right_elbow", 25, (0.0, 278.892924, 0.0)),
    ("right_wrist", 26, (0.0, 251.72868, 0.0)),
    ("right_thumb", 27, (0.0, 0.0, 0.0)),
    ("right_thumb_end", 28, (0.0, 0.0, 99.999888)),
    ("right_hand", 27, (0.0, 137.499922, 0.0)),
    ("right_hand_end", 30, (0.0, 0.0, 0.0)),
]
_CMU: _Rows = [
    ("pelvis", -1, (0.0, 0.0, 0.0)),
    ("left_buttock", 0, (0.0, 0.0, 0.0)),
    ("left_hip", 1, (1.65674, -1.80282, 0.62477)),
    ("left_knee", 2, (2.5972, -7.13576, 0.0)),
    ("left_ankle", 3, (2.49236, -6.8477, 0.0)),
    ("left_toe", 4, (0.19704, -0.54136, 2.14581)),
    ("left_toe_end", 5, (0.0, 0.0, 1.11249)),
    ("right_buttock", 0, (0.0, 0.0, 0.0)),
    ("right_hip", 7, (-1.6107, -1.80282, 0.62476)),
    ("right_knee", 8, (-2.59502, -7.12977, 0.0)),
    ("right_ankle", 9, (-2.4678, -6.78024, 0.0)),
    ("right_toe", 10, (-0.23024, -0.63258, 2.13368)),
    ("right_toe_end", 11, (0.0, 0.0, 1.11569)),
    ("lower_spine", 0, (0.0, 0.0, 0.0)),
    ("spine", 13, (0.01961, 2.0545, -0.14112)),
    ("thorax", 14, (0.01021, 2.06436, -0.05921)),
    ("lower_neck", 15, (0.0, 0.0, 0.0)),
    ("neck", 16, (0.00713, 1.56711, 0.14968)),
    ("head", 17, (0.03429, 1.56041, -0.10006)),
    ("head_end", 18, (0.01305, 1.6256, -0.05265)),
    ("left_collar", 15, (0.0, 0.0, 0.0)),
    ("left_shoulder", 20, (3.54205, 0.90436, -0.17364)),
    ("left_elbow", 21, (4.86513, 0.0, 0.0)),
    ("left_wrist", 22, (3.35554, 0.0, 0.0)),
    ("left_palm", 23, (0.0, 0.0, 0.0)),
    ("left_finger", 24, (0.66117, 0.0, 0.0)),
    ("left_finger_end", 25, (0.53306, 0.0, 0.0)),
    ("left_thumb", 23, (0.0, 0.0, 0.0)),
    ("left_thumb_end", 27, (0.5412, 0.0, 0.5412)),
    ("right_collar", 15, (0.0, 0.0, 0.0)),
    ("right_shoulder", 29, (-3.49802, 0.75994, -0.32616)),
    ("right_elbow", 30, (-5.02649, 0.0, 0.0)),
    ("right_wrist", 31, (-3.36431, 0.0, 0.0)),
    ("right_palm", 32, (0.0, 0.0, 0.0)),
    ("right_finger", 33, (-0.73041, 0.0, 0.0)),
    ("right_finger_end", 34, (-0.58887, 0.0, 0.0)),
    ("right_thumb", 32, (0.0, 0.0, 0.0)),
    ("right_thumb_end", 36, (-0.59786, 0.0, 0.59786)),
]
CMU_UNIT = 0.0254 / 0.45  # Metres per rig unit.

H36M_32 = Skeleton.from_rows([row[:2] for row in _H36M])
H36M_OFFSETS = np.array([row[2] for row in _H36M]) / 1000
CMU_38 = Skeleton.from_rows([row[:2] for row in _CMU])
CMU_OFFSETS = np.array([row[2] for row in _CMU]) * CMU_UNIT


def _skeleton(names: str, parents: list[int], bridged: tuple[int, ...] = ()) -> Skeleton:
    return Skeleton.from_rows(list(zip(names.split(), parents, strict=True)), bridged)


H36M_17 = _skeleton(
    "pelvis right_hip right_knee right_ankle left_hip left_knee left_ankle spine thorax neck head "
    "left_shoulder left_elbow left_wrist right_shoulder right_elbow right_wrist",
    [-1, 0, 1, 2, 0, 4, 5, 0, 7, 8, 9, 8, 11, 12, 8, 14, 15],
    bridged=(7, 11, 14),
)
HUMANEVA_15 = _skeleton(
    "pelvis thorax left_shoulder left_elbow left_wrist right_shoulder right_elbow right_wrist "
    "left_hip left_knee left_ankle right_hip right_knee right_ankle head",
    [-1, 0, 1, 2, 3, 1, 5, 6, 0, 8, 9, 0, 11, 12, 1],
)
SMPL_24 = _skeleton(
    "pelvis left_hip right_hip lower_spine left_knee right_knee spine left_ankle right_ankle thorax "
    "left_toe right_toe neck left_collar right_collar head left_shoulder right_shoulder "
    "left_elbow right_elbow left_wrist right_wrist left_hand right_hand",
    [-1, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 9, 9, 12, 13, 14, 16, 17, 18, 19, 20, 21],
)
SMPL_22 = Skeleton(SMPL_24.names[:22], SMPL_24.parents[:22], SMPL_24.roles)  # Without the hands.
# One joint for each role. Users' own files and the synthetic figure are prepared on it.
BODY_15 = _skeleton(
    "pelvis thorax head left_hip left_knee left_ankle right_hip right_knee right_ankle "
    "left_shoulder left_elbow left_wrist right_shoulder right_elbow right_wrist",
    [-1, 0, 1, 0, 3, 4, 0, 6, 7, 1, 9, 10, 1, 12, 13],
)
