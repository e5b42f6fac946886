"""What a release gave and stored must hold in every later one."""

import importlib
import io
import json
import os
import pickle
import re
import subprocess
import sys
import zipfile
from functools import cache, reduce
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.base import clone

import copulatest as ct
from tests.release import program_1, program_2, program_3, program_4, program_5, program_6

# For each stored format: the commit of its release, and a program written against that.
RELEASES = {
    1: ("4e1e911", program_1),
    2: ("8f745bd", program_2),
    3: ("07f710e", program_3),
    4: ("ab645a1", program_4),
    5: ("cf8daed", program_5),
    6: ("533efc5", program_6),
}
HERE = Path(__file__).parent
PINNED = {each: json.loads((HERE / f"numbers_{each}.json").read_text()) for each in RELEASES}
pytestmark = pytest.mark.filterwarnings("ignore:No features were selected")
# A level is the end of a search that stops within 2e-4 of the root, and these follow from it.
SEARCHED = {"level", "levels", "adjusted", "transformed", "table", "qvalues"}


def assert_as_released(release, item, name, but=()):
    numbers = RELEASES[release][1].numbers_of(item)
    for key in PINNED[release][name].keys() - but:
        expected, tolerance = PINNED[release][name][key], 4e-4 if key in SEARCHED else 1e-6
        assert numbers[key] == pytest.approx(expected, rel=tolerance), f"{name}: {key}"


def may_change(release, name):
    """Return the numbers of a new fit that a later release may correct."""
    by_name = {
        1: {"callable": {"rows", "mean"}},  # a function was given residuals in the null rows
        5: {"in time": program_5.MAY_CHANGE},
        6: program_6.MAY_CHANGE,
    }.get(release, {})
    return next((keys for start, keys in by_name.items() if name.startswith(start)), ())


@pytest.mark.parametrize("release", RELEASES)
def test_the_released_program_gives_its_numbers(release):
    objects = RELEASES[release][1].make_objects()
    for name in PINNED[release]:
        assert_as_released(release, objects[name], name, but=may_change(release, name))


def test_drift_is_the_assumption_of_release_5():
    # Its prior has softer switches since, and it allows for unequal spread.
    for name, item in program_5.in_time(memory="drift").items():
        numbers, pinned = program_5.numbers_of(item), PINNED[5][name]
        assert_allclose(numbers["intervals"], pinned["intervals"], atol=0.05)


def source_of(release):
    commit = RELEASES[release][0]
    command = ["git", "archive", "--format=zip", commit, "copulatest"]
    try:
        return zipfile.ZipFile(io.BytesIO(subprocess.check_output(command, cwd=HERE.parents[1])))
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs a git clone that holds commit {commit}")


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_module_imports_with_its_public_names(release):
    source, found = source_of(release), []
    for file in filter(lambda name: name.endswith(".py"), source.namelist()):
        path = file.removesuffix(".py").removesuffix("/__init__").split("/")
        module = importlib.import_module(".".join(path))
        assert reduce(getattr, path[1:], ct) is module
        defined = re.findall(r"^(?:class|def) (\w+)", source.read(file).decode(), re.MULTILINE)
        found += [getattr(module, x) is getattr(ct, x) for x in defined if x in ct.__all__]
    assert len(found) > 30 and all(found)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A release writes its pickles now, so they suit the installed scikit-learn and pandas."""

    @cache
    def write(release):
        program, folder = RELEASES[release][1], tmp_path_factory.mktemp("release")
        source_of(release).extractall(folder)
        environment = {**os.environ, "PYTHONPATH": str(folder)}
        subprocess.check_call([sys.executable, program.__file__, folder], env=environment)
        return folder

    def read(release):
        writer, objects = pickle.loads((write(release) / "objects.pickle").read_bytes())
        assert Path(writer).is_relative_to(write(release))
        return objects

    return read


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_released_pickles_give_their_numbers(release, stored):
    stored = stored(release)
    for name in PINNED[release]:
        assert_as_released(release, stored[name], name)
        assert_as_released(release, pickle.loads(pickle.dumps(stored[name])), name)


@pytest.mark.slow
def test_objects_of_format_6_work(stored):
    stored = stored(6)
    for name, report in stored["reports"].items():
        assert stored[name].report().methods == report.methods
    for name in ("ensemble, per", "in time: short", "in time: sampled"):
        now, then = (
            re.findall(r"\d[\d.,]*\d|\d", x)
            for x in (stored[name].report(), stored["reports"][name])
        )
        assert now == then  # its wording may improve
    assert set(stored["ensemble, per"].overview().effect) == {"Mean slope (K per decade)"}
    assert "memory='short' (used here)" in ct.AdaptiveLSU().fit(stored["result"]).report(
        stored["result"]
    )
    assert "the function f_classif" in ct.AdaptiveLSU().fit(stored["result, function"]).report()
    name = "auto, by likelihood, selector"
    assert_as_released(6, clone(stored[name]).fit(program_6.X, program_6.LATE), name)
    assert stored["unfitted"].get_params() == (
        ct.SelectCopulaFdr(test=program_6.f_classif, copula="auto", memory="short").get_params()
    )
    assert stored["unfitted estimator"].fit(program_6.NULL).family_ == "gumbel"
    assert isinstance(stored["warning"], ct.CopulaTestWarning) and stored["warning"].kind == "kind"


@pytest.mark.slow
def test_objects_of_format_5_work(stored):
    stored = stored(5)
    for name, report in stored["reports"].items():
        assert stored[name].report().methods == report.methods
    levels = stored["field, by"]
    assert list(levels.overview().skipped != "") == [False, True]
    with pytest.raises(ValueError, match="could not be tested. y needs at least two classes"):
        levels.selector(level=1)
    assert "memory=" not in stored["in time: field"].report()
    assert "96 steps are worth about" in stored["in time: field"].report()
    assert stored["map"].plot(Figure().gca()).rejected.sum() == 29
    assert "time series" in ct.AdaptiveLSU().fit(stored["result"]).report()
    refitted = clone(stored["selector, sandwich"]).fit(program_5.FANNED, program_5.DOSE)
    assert_as_released(5, refitted, "selector, sandwich")
    assert stored["unfitted"].get_params() == (
        ct.SelectCopulaFdr(test="slope", margins="bootstrap").get_params()
    )
    assert stored["unfitted, exceedance"].get_params() == (
        ct.SelectCopulaFdx(test="sandwich").get_params()
    )


@pytest.mark.slow
def test_objects_of_format_4_work(stored):
    stored, fresh = stored(4), program_4.make_objects()
    for name, item in stored.items():
        if isinstance(item, ct.Comparison):
            assert repr(item) == repr(fresh[name]) and "<table" in item._repr_html_()
            assert "We used copulatest 0.4.0" in item.report().methods
            assert item.overview().method.equals(fresh[name].overview().method)
    types = stored["cell types"]
    assert "The counts were tested at a common depth" in types.report()
    assert ct.SamplesDisplay.from_estimator(types, level="B", ax=Figure().gca()).ax_.has_data()
    drawn = ct.VolcanoDisplay.from_estimator(types, level="T", ax=Figure().gca())
    assert drawn.rejected.sum() == types.selector(level="T").get_support().sum() > 0
    assert "against 0" not in types.report().methods and types.to_xarray().rejected.any()
    with pytest.raises(ValueError, match="run compare again"):
        ct.FeatureDisplay.from_estimator(types, program_4.SUMS, [0], level="T")
    refitted = clone(stored["selector, counts"]).fit(program_4.SUMS, program_4.ILL)
    assert_as_released(4, refitted, "selector, counts")
    assert stored["unfitted"].get_params() == (
        ct.SelectCopulaFdr(test="counts", min_effect=1).get_params()
    )
    assert stored["unfitted scaler"].get_params() == ct.LogCPM(min_prevalence=0.1).get_params()
    assert "random rotations" in ct.AdaptiveLSU().fit(stored["result"]).report()


@pytest.mark.slow
def test_objects_of_format_3_work(stored):
    stored, fresh = stored(3), program_3.make_objects()
    for name, item in stored.items():
        if isinstance(item, ct.Comparison):
            assert repr(item) == repr(fresh[name]) and "<table" in item._repr_html_()
            assert "We used copulatest 0.3.0" in item.report().methods
            first = next(iter(item.selectors))
            drawn = ct.VolcanoDisplay.from_estimator(item, contrast=first, ax=Figure().gca())
            assert drawn.rejected.sum() == item.table.rejected[: program_3.M].sum()
    assert "since the classes differed in spread" in stored["welch"].report().methods
    assert "summed for each subject" in stored["counts, sums"].report().methods
    assert stored["reference"].overview().equals(fresh["reference"].overview())
    assert "We examined high vs none and low vs none." in stored["reference"].report().methods
    assert_allclose(
        stored["reference"].table.overall_qvalue, fresh["reference"].table.overall_qvalue
    )
    refitted = clone(stored["selector, contrast"]).fit(program_3.X, program_3.OBS.dose)
    assert_as_released(3, refitted, "selector, contrast")
    assert stored["unfitted"].get_params() == (
        ct.SelectCopulaFdr(weights="auto", contrast=("high", "low")).get_params()
    )
    assert stored["unfitted scaler"].get_params() == ct.LogCPM(5).get_params()
    assert "16 subjects" in ct.AdaptiveLSU().fit(stored["result"]).report()


@pytest.mark.slow
def test_objects_of_format_2_work(stored):
    stored = stored(2)
    for item in stored.values():
        if hasattr(item, "procedure_"):
            found = item.get_support().sum()
            assert f"rejects {found}" in item.report() and item.report().methods
            assert ct.StepUpDisplay.from_estimator(item, ax=Figure().gca()).n_rejected == found
            assert ct.VolcanoDisplay.from_estimator(item, ax=Figure().gca()).rejected.sum() == found
            assert item.format_version_ == item.procedure_.format_version_ == 7
    old = stored["recommended"]
    assert "qvalue" not in old.summary() and len(old.discoveries()) and not hasattr(old, "qvalues_")
    for ask in (lambda: old.qvalues_, lambda: old.discoveries(0.01), old.true_discoveries):
        with pytest.raises(ValueError, match="fit again"):
            ask()
    for name in ("recommended", "exceedance"):
        assert_as_released(2, clone(stored[name]).fit(program_2.X, program_2.y), name)
    assert_as_released(2, ct.AdaptiveLSU().fit(stored["gaussian"]), "adaptive, gaussian")
    with pytest.warns(ct.CopulaTestWarning, match="too liberal"):
        assert "Welch" in ct.AdaptiveLSU().fit(stored["result, welch"]).report()
    assert stored["unfitted"].get_params() == (
        ct.SelectCopulaFdr(margins="auto", rule="storey").get_params()
    )
    assert stored["unfitted, exceedance"].get_params() == (
        ct.SelectCopulaFdx(0.2, margins="moderated").get_params()
    )
    assert "too small" in stored["report"].methods and stored["sampler"] is ct.ZSampler


@pytest.mark.slow
def test_objects_of_format_1_work(stored):
    stored = stored(1)
    for name in ("selector", "selector, two stages", "selector, known copula"):
        selector = stored[name]
        assert f"rejects {selector.get_support().sum()} " in selector.report()
        assert list(selector.summary().index) == list(selector.feature_names_in_)
        assert ct.StepUpDisplay.from_estimator(selector).n_rejected == selector.get_support().sum()
        assert selector.discoveries().effect.isna().all() and selector.margins_ == "parametric"
        assert ct.VolcanoDisplay.from_estimator(selector).effect_title == "Statistic"
        assert ct.LevelDisplay.from_estimator(selector).q == 0.05
        assert_as_released(1, clone(selector).fit(program_1.X, program_1.y), name)

    assert stored["unfitted"].get_params() == (
        ct.SelectCopulaFdr(0.1, two_stage=True, random_state=0).get_params()
    )
    assert_as_released(1, stored["adaptive"].fit(program_1.NULL), "adaptive")
    assert "gene 0" in stored["summary"].head()._repr_html_()
    assert "gene 0" in repr(stored["permutation"])


@pytest.mark.slow
def test_a_released_fit_keeps_the_settings_that_it_was_fitted_with(stored):
    stored = stored(1)
    assert_as_released(1, stored["changed after fit"], "adaptive")


@pytest.mark.parametrize("kind", [ct.AdaptiveLSU, ct.KendallRealizedCopula, ct.MLCopula])
def test_a_fit_records_its_format_and_a_later_one_is_refused(kind):
    fit = kind().fit(program_1.NULL[:50])
    assert pickle.loads(pickle.dumps(fit)).format_version_ == 7
    fit.format_version_ = 8
    with pytest.raises(ValueError, match="format 8.*Upgrade"):
        pickle.loads(pickle.dumps(fit))
