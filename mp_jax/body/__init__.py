"""Skeletons, motions, kinematics and retargeting. NumPy only."""
