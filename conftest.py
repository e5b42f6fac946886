"""Settings for the tests and for the examples in docstrings and docs."""

import os
import sys
from importlib.util import find_spec

import pytest
from hypothesis import settings

collect_ignore = [] if find_spec("xarray") else ["tests/fields", "tests/release"]
os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
