import os
import subprocess
import sys

import pytest


def test_import_is_light_and_needs_no_cache_folder(tmp_path):
    script = (
        "import sys, copulatest as ct\n"
        "assert not {'matplotlib', 'statsmodels'} & set(sys.modules)\n"
        "print(round(ct.GumbelCopula(2).logpdf([0.11, 0.23, 0.35, 0.47, 0.59]), 5))"
    )
    # This locator serves notebooks only, so numba finds no place for a cache.
    environment = {**os.environ, "NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator"}
    environment["NUMBA_CACHE_DIR"] = str(tmp_path)  # for an old numba, which ignores the above
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", script],
        env=environment,
        text=True,
        capture_output=True,
    )
    assert done.stdout.strip() == "0.50661"
    assert done.stderr.count("\n") == 1 and "a first run compiles" in done.stderr


@pytest.mark.slow
def test_a_second_run_says_nothing(tmp_path):
    command = [
        sys.executable,
        "-c",
        "import copulatest as ct; ct.GumbelCopula(2).logpdf([0.1, 0.2, 0.3])",
    ]
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(command, env=environment, capture_output=True, check=True) for _ in range(2)
    )
    assert first.stderr and not second.stderr
