"""Null rows of very many samples, against those of whole permutations and least squares."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import copulatest as ct
from copulatest.inputs.design import make_design
from copulatest.inputs.variables import read_variable
from copulatest.studies.linear_model import blocks
from copulatest.studies.linear_model.blocks import Blocks
from copulatest.studies.linear_model.least_squares import LinearModel
from copulatest.studies.linear_model.products import Storage
from copulatest.studies.linear_model.projections import Projections
from tests.fitting import is_rare, said
from tests.laws import standard_error

N, rng = 12_000, np.random.default_rng(0)
AGE, SITE = rng.normal(size=N), rng.integers(3, size=N)
OUTCOMES = {"two": rng.integers(2, size=N), "three": rng.integers(3, size=N), "numbers": AGE**3}
RARE = np.arange(N) < 120


def design_of(y, covariates=(), groups=None):
    given = [read_variable(each, "covariate", len(y)) for each in covariates]
    groups = None if groups is None else read_variable(groups, "groups", len(y))
    return make_design(read_variable(y, "y", len(y)), y.dtype.kind == "f", given, groups)


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("way", ["permuted", "rotated"])
@pytest.mark.parametrize("name", OUTCOMES)
def test_a_row_is_the_f_test_of_its_blocks_regressors(name, way, is_sparse):
    rng, design = np.random.default_rng(1), design_of(OUTCOMES[name], [AGE], SITE)
    X = rng.normal(size=(N, 3)) * (rng.random((N, 3)) < 0.1)
    X[:50, 2] = np.nan
    draws, model = getattr(Blocks(design, 7), way)(2, rng), Projections(LinearModel(design), 0)
    found = model.compute(model.prepare(X, Storage(float, is_sparse)), model.draws_in(draws))
    assert_array_equal(np.bincount(draws.members), draws.sizes)
    assert len(set(zip(draws.members, SITE, strict=True))) == len(draws.sizes)
    full = np.c_[np.eye(3)[SITE], AGE, design.tested[design.codes]]
    for row, values in zip(found, draws.values[draws.members].swapaxes(0, 1), strict=True):
        fits = (
            [sm.OLS(x, z, missing="drop").fit() for z in (np.c_[full, values], full)] for x in X.T
        )
        assert_allclose(row, [wide.compare_f_test(own)[1] for wide, own in fits], 2e-3)


def test_labels_stay_within_their_groups():
    y = np.where(SITE == 0, 0, OUTCOMES["two"])
    draws = Blocks(design_of(y, groups=SITE), 7).permuted(3, np.random.default_rng(0))
    assert not draws.values[draws.members[SITE == 0]].any()


def test_blocks_are_as_large_as_the_labels_allow():
    def size(y, groups=None):
        found = Blocks.for_permutations(design_of(y, groups=groups))
        return found.sizes.max() if found else 1

    assert size(OUTCOMES["two"]) == size(OUTCOMES["three"], SITE) == N // 1000
    assert size(OUTCOMES["two"][:5000]) == 1
    assert size(np.arange(N) < 5) == size(np.exp(3 * AGE)) == 1
    assert size(np.arange(N) % 2, np.arange(N) // 2) == 1


FEATURES = {
    "rare": lambda rng, m: rng.random((N, m)) < 0.002,
    "skewed": lambda rng, m: rng.lognormal(0, 2, (N, m)),
    "correlated": lambda rng, m: rng.normal(size=(N, m)) + rng.normal(size=(N, 1)),
}


@pytest.mark.parametrize(
    ("features", "y", "run"),
    [
        ("rare", RARE, ct.permutation_pvalues),
        ("skewed", RARE, ct.permutation_pvalues),
        ("correlated", AGE, ct.permutation_pvalues),
        ("correlated", OUTCOMES["three"], ct.bootstrap_pvalues),
    ],
)
def test_blocks_show_the_tail_and_the_dependence_of_whole_permutations(
    features, y, run, monkeypatch
):
    X = FEATURES[features](np.random.default_rng(0), 20)
    size = {"n_permutations" if run is ct.permutation_pvalues else "n_resamples": 1500}
    ours = said(run, X, y, **size, random_state=0)[0].null
    monkeypatch.setattr(blocks, "_MOST_WITHOUT_BLOCKS", np.inf)
    whole = said(run, X, y, **size, random_state=0)[0].null
    assert not np.allclose(ours, whole)
    shares = [np.mean(each < 0.001, axis=1) for each in (ours, whole)]
    assert abs(np.diff(np.mean(shares, axis=1))) < 3 * np.hypot(*map(standard_error, shares))
    fits = [ct.KendallRealizedCopula().fit(each) for each in (ours, whole)]
    excess = (fits[0].eta_ - fits[1].eta_) / np.hypot(*(x.standard_error_ for x in fits))
    # Rare features are independent here, and their tau comes from nearly tied p-values alone.
    assert excess < 3 and (excess > -3 or features == "rare")


@pytest.mark.parametrize("features", ["rare", "skewed"])
def test_the_guard_still_catches_features_beside_a_rare_class(features):
    rng, ours, plain = np.random.default_rng(0), [], []
    selector = ct.SelectCopulaFdr(n_permutations=300, random_state=rng)
    for _ in range(25):
        ours.append(said(selector.fit, FEATURES[features](rng, 40), RARE)[0].get_support().any())
        plain.append(ct.lsu(selector.pvalues_).any())
    assert is_rare(ours, 0.05) and not is_rare(plain, 0.05)
    X = FEATURES[features](rng, 40) * 1.0
    X[:60, :5] = X.max()
    assert said(selector.fit, X, RARE)[0].get_support()[:5].all()


def test_a_small_matrix_draws_new_blocks_as_often_as_a_large_one(monkeypatch):
    sizes, permuted = [], Blocks.permuted
    monkeypatch.setattr(Blocks, "permuted", lambda *a: sizes.append(a[1]) or permuted(*a))
    ct.permutation_pvalues(np.c_[AGE], OUTCOMES["two"], n_permutations=500)
    assert sum(sizes) == 500 and max(sizes) <= 64


@pytest.mark.parametrize("margins", ["parametric", "moderated", "permutation"])
def test_streamed_stored_and_parallel_rows_agree(margins):
    X = FEATURES["correlated"](np.random.default_rng(0), 8) + np.outer(OUTCOMES["two"], [0.1] * 8)
    options = {"margins": margins, "n_permutations": 1100, "random_state": 0}
    selector = ct.SelectCopulaFdr(n_jobs=2, **options).fit(sparse.csr_array(X), OUTCOMES["two"])
    result = ct.permutation_pvalues(X, OUTCOMES["two"], **options)
    assert ct.AdaptiveLSU().fit(result).copula_.eta == selector.procedure_.copula_.eta > 0.1
    assert selector.get_support().sum() >= 6
