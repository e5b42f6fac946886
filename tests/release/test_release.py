"""What release 0.1.0 gave and stored must hold in every later release."""

import io
import json
import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from sklearn.base import clone

import copulatest as ct
from tests.release import program

RELEASE = "4e1e911"
HERE = Path(__file__).parent
PINNED = json.loads((HERE / "numbers.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore:No features were selected")
# A level is the end of a search that stops within 2e-4 of the root, and these follow from it.
SEARCHED = {"level", "levels", "adjusted", "transformed", "table"}


def assert_as_released(item, name):
    numbers = program.numbers_of(item)
    for key, expected in PINNED[name].items():
        tolerance = 4e-4 if key in SEARCHED else 1e-6
        assert numbers[key] == pytest.approx(expected, rel=tolerance), f"{name}: {key}"


def test_the_released_program_gives_its_numbers():
    objects = program.make_objects()
    for name in PINNED:
        assert_as_released(objects[name], name)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The release writes the pickles now, so they suit the installed scikit-learn and pandas."""
    folder = tmp_path_factory.mktemp("release")
    command = ["git", "archive", "--format=zip", RELEASE, "copulatest"]
    try:
        archive = subprocess.check_output(command, cwd=HERE.parents[1])
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs a git clone that holds commit {RELEASE}")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    subprocess.check_call([sys.executable, program.__file__, folder], env=environment)
    writer, objects = pickle.loads((folder / "objects.pickle").read_bytes())
    assert Path(writer).is_relative_to(folder)
    return objects


@pytest.mark.slow
def test_released_pickles_open_and_work(stored):
    for name in PINNED:
        assert_as_released(stored[name], name)
        assert_as_released(pickle.loads(pickle.dumps(stored[name])), name)

    for name in ("selector", "selector, two stages", "selector, known copula"):
        selector = stored[name]
        assert f"rejects {selector.get_support().sum()} " in selector.report()
        assert list(selector.summary().index) == list(selector.feature_names_in_)
        assert ct.StepUpDisplay.from_estimator(selector).n_rejected == selector.get_support().sum()
        assert selector.discoveries().effect.isna().all() and selector.margins_ == "parametric"
        assert ct.VolcanoDisplay.from_estimator(selector).effect_title == "Statistic"
        assert ct.LevelDisplay.from_estimator(selector).q == 0.05
        assert_as_released(clone(selector).fit(program.X, program.y), name)

    assert stored["unfitted"].get_params() == (
        ct.SelectCopulaFdr(0.1, two_stage=True, random_state=0).get_params()
    )
    assert_as_released(stored["adaptive"].fit(program.NULL), "adaptive")
    assert "gene 0" in stored["summary"].head()._repr_html_()
    assert "gene 0" in repr(stored["permutation"])


@pytest.mark.slow
def test_a_released_fit_keeps_the_settings_that_it_was_fitted_with(stored):
    assert_as_released(stored["changed after fit"], "adaptive")


@pytest.mark.parametrize("kind", [ct.AdaptiveLSU, ct.KendallRealizedCopula, ct.MLCopula])
def test_a_fit_records_its_format_and_a_later_one_is_refused(kind):
    fit = kind().fit(program.NULL[:50])
    assert pickle.loads(pickle.dumps(fit)).format_version_ == 2
    fit.format_version_ = 3
    with pytest.raises(ValueError, match="format 3.*Upgrade"):
        pickle.loads(pickle.dumps(fit))
