"""Null rows for a sample of the features."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d

import copulatest as ct
from copulatest.studies.resampling import rotations, rows

STEPS = np.arange(40.0)
rng = np.random.default_rng(0)
X = 5 * gaussian_filter1d(rng.normal(size=(40, 3000)), 8) + rng.normal(size=(40, 1)) / 2
X[:, :600] += STEPS[:, None] / 12
X[:, 1000:1100] = np.nan


def fit(kind=ct.SelectCopulaFdr, time=STEPS, **options):
    memory = None if time is None else "long"
    selector = kind(n_permutations=1000, random_state=0, memory=memory, **options)
    with pytest.warns(ct.CopulaTestWarning, match="cannot be tested"):
        return selector.fit(X, STEPS, time=time)


def sampled(monkeypatch, *arguments, **options):
    monkeypatch.setattr(rotations, "_MOST_WITHOUT_SAMPLE", 2000)
    monkeypatch.setattr(rows, "_SAMPLED", 800)
    return fit(*arguments, **options)


@pytest.mark.parametrize(
    "options", [{}, {"rule": "storey"}, {"m0": (2000, 2899)}, {"guard": False}]
)
def test_a_sample_gives_about_the_level_of_all_and_the_report_says_so(monkeypatch, options):
    whole, part = fit(**options), sampled(monkeypatch, **options)
    assert part.q_adjusted_ == pytest.approx(whole.q_adjusted_, rel=0.1)
    assert part.get_support().sum() == pytest.approx(whole.get_support().sum(), rel=0.03)
    assert_allclose(part.qvalues_[:600], whole.qvalues_[:600], 0.3)
    assert "random sample of 800" in part.report().methods and "random sample" not in whole.report()
    assert part.procedure_.calibration_.model.limits.m == 2900


def test_bounds_for_sets_come_from_all_features_also_after_storing(monkeypatch):
    sets = {f"{size}": np.arange(size) for size in (1, 10, 600, 3000)}
    expected = fit().true_discoveries(sets)
    stored = pickle.loads(pickle.dumps(sampled(monkeypatch)))
    assert stored.true_discoveries(sets).equals(expected)
    assert expected.true_discoveries.max() > 200


def test_critical_values_and_independent_rows_take_no_sample(monkeypatch):
    whole = fit(ct.SelectCopulaFdx).critical_values_
    assert_array_equal(sampled(monkeypatch, ct.SelectCopulaFdx).critical_values_, whole)
    assert "random sample" not in sampled(monkeypatch, time=None).report()
