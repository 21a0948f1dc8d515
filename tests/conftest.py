"""Fixtures for every test. Tests see four CPU devices, and never the user's own data or caches."""

import os
from pathlib import Path

import hypothesis
import pytest

os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAX_NUM_CPU_DEVICES"] = "4"

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
hypothesis.settings.load_profile("seeded")


def unavailable(reason):
    """Skips on a developer's machine; in CI nothing may be missing."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def skip_or_fail():
    return unavailable


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("MP_JAX_TEST_DATA")
    if not folder or not Path(folder, "golden").is_dir():
        unavailable("needs real motion and golden values: set MP_JAX_TEST_DATA to their folder")
    return Path(folder).resolve()
