"""Settings for the tests and for the examples in docstrings and docs."""

import os
import sys
from importlib.util import find_spec

import pytest
from hypothesis import settings

NEED_XARRAY = ["tests/*/fields", "tests/plotting/test_map.py", "tests/release"]
collect_ignore_glob = [] if find_spec("xarray") else NEED_XARRAY
os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
