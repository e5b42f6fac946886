"""The selector where `SelectFdr` stood: its targets, its folds and its containers."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sklearn
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from sklearn import datasets
from sklearn.feature_selection import SelectFdr, f_classif, f_regression
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline

import copulatest as ct
from copulatest.inputs.outcome import read_outcome
from copulatest.inputs.variables import Outcome
from tests.fitting import said

rng, y = np.random.default_rng(0), np.arange(60) % 2
NOISE = rng.normal(size=(60, 12))
X, NAMES = NOISE + 2 * np.outer(y, np.arange(12) < 3), list("abcdefghijkl")
SEEDED = {"n_permutations": 200, "random_state": 0}


def fit(X, y, **options):
    return said(ct.SelectCopulaFdr(**SEEDED | options).fit, X, y)


NUMBERS = {
    "ages": lambda rng, n: 20 + np.arange(n) % 50,
    "prices": lambda rng, n: 1000 * np.rint(rng.lognormal(5, 0.4, n)),
    "scores": lambda rng, n: np.clip(np.rint(rng.normal(60, 20, n)), 0, 100),
    "counts": lambda rng, n: rng.poisson(8, n),
    "skewed counts": lambda rng, n: rng.negative_binomial(1, 0.12, n),
    "mostly zero": lambda rng, n: rng.poisson(30, n) * (rng.random(n) < 0.3),
    "years": lambda rng, n: rng.integers(1950, 2020, n),
}
CLASSES = {
    "codes from 0": lambda rng, n: np.arange(n) % 40,
    "codes from 1, as floats": lambda rng, n: 1.0 * rng.integers(1, 41, n),
    "uneven codes": lambda rng, n: rng.choice(25, n, p=rng.dirichlet(np.full(25, 3))),
    "codes by frequency": lambda rng, n: np.repeat(range(15), n // np.arange(1, 16))[::-1],
    "doses": lambda rng, n: rng.choice([0, 10, 20, 50, 100], n),
    "grades": lambda rng, n: 3 + rng.binomial(6, 0.5, n),
    "text": lambda rng, n: rng.integers(20, 70, n).astype(str),
    "categories": lambda rng, n: pd.Categorical(rng.integers(20, 70, n)),
}


@pytest.mark.parametrize("n", [200, 1000, 20_000])
@pytest.mark.parametrize("name", NUMBERS | CLASSES)
def test_a_target_and_its_folds_are_read_alike_whatever_their_size(name, n):
    target = (NUMBERS | CLASSES)[name](np.random.default_rng(0), n)
    folds = [rows for rows, _ in KFold(5, shuffle=True, random_state=0).split(target)]
    kinds = {
        Outcome.of(read_outcome(target[rows], len(rows)))
        for rows in [np.arange(len(target)), *folds]
    }
    assert kinds == {Outcome.NUMBERS if name in NUMBERS else Outcome.CLASSES}


@pytest.mark.parametrize(
    ("load", "peer", "warning"),
    [
        (datasets.load_iris, f_classif, ""),
        (datasets.load_breast_cancer, f_classif, ""),
        (datasets.load_digits, f_classif, "untestable"),  # three pixels are always blank
        (datasets.load_wine, f_classif, "neighbouring rows"),  # which correlate by 0.23
        (datasets.load_diabetes, f_regression, ""),
        (lambda **_: datasets.make_classification(random_state=0), f_classif, ""),
        (lambda **_: datasets.make_regression(random_state=0), f_regression, ""),
    ],
)
def test_the_defaults_select_what_select_fdr_does_on_scikit_learns_data(
    load, peer, warning, recwarn
):
    X, y = load(return_X_y=True)
    found = ct.SelectCopulaFdr(random_state=0).fit(X, y).get_support()
    assert [each.message.kind for each in recwarn] == [warning] * bool(warning)
    assert_array_equal(found, SelectFdr(peer).fit(X, y).get_support())


def test_a_small_sample_of_whole_measurements_is_no_set_of_classes():
    X, outcomes = datasets.load_linnerud(return_X_y=True)
    for selector, text in (fit(X, each) for each in outcomes.T):
        assert selector.test_ == "correlation" and not text


@pytest.mark.parametrize(("first", "remedy"), [(0, "correlation"), (20, "f")])
def test_a_target_that_could_be_either_gets_a_warning_only_where_that_matters(first, remedy):
    rng, codes = np.random.default_rng(0), np.arange(200) % 40
    means = {
        "correlation": np.outer(codes / 45, np.ones(20)),
        "f": rng.normal(size=(40, 20))[codes],
    }
    noise = rng.normal(size=(200, 20))
    guessed, text = fit(noise + means.pop(remedy), first + codes)
    assert "test='f' for classes, or test='correlation' for numbers" in text
    selector, text = fit(noise + 2 * next(iter(means.values())), first + codes)
    assert selector.get_support().sum() >= 18 and "Say which" not in text
    assert selector.test_ == guessed.test_ != remedy
    assert "Say which" not in fit(noise, first + codes)[1]
    assert "Say which" not in fit(noise + codes[:, None] / 45, first + codes, test="f")[1]


@pytest.mark.parametrize("kind", [ct.SelectCopulaFdr, ct.SelectCopulaFdx])
def test_the_least_number_of_features_adds_the_next_best_which_are_no_discoveries(kind):
    holed = np.c_[np.ones(60), X]
    plain = said(kind(**SEEDED).fit, holed, y)[0]
    selector = said(kind(min_features_to_select=6, **SEEDED).fit, holed, y)[0]
    assert set(selector.get_support(indices=True)) == set(np.argsort(plain.pvalues_)[:6])
    assert selector.transform(holed).shape == (60, 6) and selector.summary().selected.sum() == 6
    assert list(selector.discoveries().index) == list(plain.discoveries().index)
    n_added = 6 - len(plain.discoveries())
    assert f"the next best {n_added} are selected too" in selector.report()
    assert "does not cover added features" in selector.report()
    assert selector.report().methods == plain.report().methods
    drawn = ct.ProfileDisplay.from_estimator(selector, ax=Figure().gca())
    assert_array_equal(drawn.rejected, plain.get_support())

    kept = pickle.loads(pickle.dumps(selector.set_params(min_features_to_select=1)))
    assert kept.get_support().sum() == 6
    assert said(kept.fit, holed, y)[0].report() == plain.report()
    selector, text = said(kind(min_features_to_select=20, **SEEDED).fit, holed, y)
    assert selector.get_support().all() and "so all are kept" in text
    with pytest.raises(ValueError, match="min_features_to_select=-1"):
        kind(min_features_to_select=-1).fit(X, y)


def test_a_fold_without_discoveries_no_longer_breaks_the_next_step():
    pipeline = make_pipeline(
        ct.SelectCopulaFdr(min_features_to_select=1, **SEEDED), LogisticRegression()
    )
    found = cross_validate(pipeline, NOISE, y, cv=3, return_estimator=True, error_score="raise")
    assert [(len(x[0].discoveries()), x[1].n_features_in_) for x in found["estimator"]] == [
        (0, 1)
    ] * 3


@pytest.mark.parametrize("kind", [ct.SelectCopulaFdr, ct.SelectCopulaFdx])
@pytest.mark.parametrize("is_asked", [False, True])
def test_under_routing_the_selector_takes_groups_only_when_it_is_asked_to(kind, is_asked):
    with sklearn.config_context(enable_metadata_routing=True):
        selector = kind(**SEEDED).set_fit_request(groups=True) if is_asked else kind(**SEEDED)
        pipeline, params = (
            make_pipeline(selector, LogisticRegression()),
            {"groups": np.arange(60) // 10},
        )
        found = cross_validate(
            pipeline, X, y, cv=GroupKFold(3), params=params, return_estimator=True
        )
    assert [("4 groups" in each[0].report()) for each in found["estimator"]] == [is_asked] * 3


def test_a_table_of_pyarrow_is_read_as_a_frame():
    frame = pd.DataFrame(X, columns=NAMES).mask(np.eye(60, 12, dtype=bool))
    table, expected = pa.table(frame), fit(frame, y)[0]
    selector = fit(table, pa.table({"y": y}))[0]
    assert selector.summary().equals(expected.summary())
    assert_array_equal(selector.transform(table), expected.transform(frame))
    assert list(selector.set_output(transform="pandas").transform(table)) == NAMES[:3]
    frame = frame.assign(group=pd.Categorical.from_codes(y, ["well", "ill"]), age=NOISE[::-1, 0])
    found = [ct.compare(x, "group", covariates="age", **SEEDED) for x in (pa.table(frame), frame)]
    assert found[0].table.equals(found[1].table)
    null = pa.table(pd.DataFrame(ct.ClaytonCopula(1).sample(50, 12, 0), columns=NAMES))
    assert list(ct.AdaptiveLSU().fit(null).feature_names_in_) == NAMES


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_masked_values_leave_transform_as_nan(dtype):
    hidden = np.eye(60, 12, dtype=bool)
    masked = np.ma.masked_equal(np.where(hidden, -999, 10 * X).astype(dtype), -999)
    selected = fit(masked, y)[0].transform(masked)
    assert_array_equal(np.isnan(selected), hidden[:, :3])
    assert selected.dtype == np.float32 and masked.data[0, 0] == -999


@pytest.mark.parametrize("labels", [NAMES, np.linspace(400, 700, 12)])
@pytest.mark.parametrize("step", [ct.SelectCopulaFdr(**SEEDED), ct.LogCPM()])
def test_a_data_array_must_keep_the_order_of_its_features(step, labels):
    field = xr.DataArray(np.rint(100 + 10 * X), {"sample": range(60), "band": labels})
    fitted = said(sklearn.clone(step).fit, field, y)[0]
    assert_array_equal(fitted.transform(field[:5]), fitted.transform(field.values[:5]))
    for other in (
        field[:, ::-1],
        field.roll(band=1, roll_coords=True),
        field.to_pandas().iloc[:, ::-1],
    ):
        with pytest.raises(ValueError, match="another order"):
            fitted.transform(other)
    with pytest.raises(ValueError, match=r"Pass X.transpose\('sample', 'band'\)"):
        fitted.transform(field[:12].T)
    with pytest.raises(ValueError, match="another order"):
        said(sklearn.clone(step).fit, field.to_pandas(), y)[0].transform(field[:, ::-1])
