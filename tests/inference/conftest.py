import dataclasses

import pytest

import mp_jax


@pytest.fixture(scope="session")
def general():
    return mp_jax.load()


@pytest.fixture(scope="session")
def walk(real_data):
    """A real, straight walk of 4.3 s at 120 Hz. Its clock starts at its first frame."""
    return dataclasses.replace(mp_jax.read_motion(real_data / "bvh" / "cmu_mb_12_01.bvh"), start=0.0)
