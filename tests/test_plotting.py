import sys
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import copulatest as ct

NULL = ct.ClaytonCopula(1.7).sample(3000, 20, 0)
P = np.r_[0.001, 0.006, 0.009, np.linspace(0.2, 1, 17)]


@pytest.fixture(scope="module")
def test():
    return ct.AdaptiveLSU().fit(NULL)


def test_every_display_draws_on_the_given_labelled_axes(test):
    _, axes = plt.subplots(4)
    displays = [
        ct.FdrBoundsDisplay.from_family("frank", [0, 4], m=20, m0=16, q=0.05, ax=axes[0]),
        ct.StepUpDisplay.from_estimator(test, P, ax=axes[1]),
        ct.LevelDisplay.from_estimator(test, ax=axes[2]),
        ct.CopulaFitDisplay.from_estimator(test.estimator_, NULL, ax=axes[3]),
    ]
    for display, ax in zip(displays, axes, strict=True):
        assert display.ax_ is ax and display.figure_ is ax.figure
        assert ax.get_xlabel() and ax.get_ylabel() and ax.get_legend()
    assert axes[0].lines[2].get_ydata() == pytest.approx([0.04, 0.0398084], abs=2e-6)
    assert list(axes[1].lines[3].get_ydata()) == [0.006, 0.009]
    assert np.interp(test.q_model_, *displays[2].model_curve) == pytest.approx(0.05, rel=3e-3)


def test_the_fit_of_a_selectors_copula_needs_no_null_rows():
    rng, y = np.random.default_rng(0), np.arange(30) % 2
    X = rng.normal(size=(30, 20)) + rng.normal(size=(30, 1))
    selector = ct.SelectCopulaFdr(n_permutations=2000, random_state=0).fit(X, y)
    result = ct.permutation_pvalues(X, y, n_permutations=2000, random_state=0)
    display = ct.CopulaFitDisplay.from_estimator(selector)
    below = result.null <= 0.5
    both = (below.T @ (1.0 * below))[~np.eye(20, dtype=bool)].mean() / 2000
    assert display.observed[-1] == pytest.approx(both / below.mean())
    assert display.ax_.get_yscale() == "log"
    assert len(ct.CopulaFitDisplay.from_estimator(selector, result).u) == 16


def test_without_matplotlib_the_error_names_the_extra(test, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"copulatest\[plot\]"):
        ct.StepUpDisplay.from_estimator(test, P)


@pytest.fixture(scope="module")
def selector():
    rng, y = np.random.default_rng(0), np.arange(30) % 2
    X = rng.normal(size=(30, 60)) + np.outer(y, np.r_[np.zeros(20), np.linspace(0.5, 2, 40)])
    X[:, -1] = y
    names = [f"$\\gene_{j}$" for j in range(60)]  # no formula that matplotlib could set
    labels = np.array(["$\\a$", "$\\b$"])[y]
    return ct.SelectCopulaFdr(rule="storey", random_state=0).fit(
        pd.DataFrame(X, columns=names), labels
    )


def test_the_volcano_marks_what_bh_lacks_and_names_the_top(selector):
    display, table = (
        ct.VolcanoDisplay.from_estimator(selector, show_bh=True),
        selector.discoveries(),
    )
    display.figure_.canvas.draw()
    extra = table[~table.bh].sort_index(key=selector.summary().index.get_indexer)
    assert len(extra) and np.allclose(
        display.ax_.lines[2].get_xydata(), np.c_[extra.effect, -np.log10(extra.pvalue)]
    )
    assert [text.get_text() for text in display.ax_.texts] == list(table.index[:5])
    assert np.isfinite(display.ax_.lines[1].get_xydata()).all()  # p = 0 too


@pytest.mark.parametrize("size", [(3.5, 3), (6.4, 4.8)])
def test_the_volcano_shows_up_and_down_and_covers_nothing(size):
    rng, y = np.random.default_rng(0), np.arange(30) % 2
    X = rng.normal(size=(30, 500)) + np.outer(
        y, np.r_[np.full(40, 3), np.full(10, -2), np.zeros(450)]
    )
    selector = ct.SelectCopulaFdr(n_permutations=100, random_state=0).fit(
        pd.DataFrame(X).add_prefix("GENE"), y
    )
    figure, ax = plt.subplots(figsize=size, layout="constrained")
    ct.VolcanoDisplay.from_estimator(selector, n_names=15, ax=ax)
    figure.canvas.draw()
    down, up = (line.get_xdata() for line in ax.lines[1:3])
    assert down.max() < 0 < up.min() and len(down) + len(up) == selector.get_support().sum()
    boxes = [Text.get_window_extent(text) for text in ax.texts] + [
        ax.get_legend().get_window_extent()
    ]
    assert len(boxes) == 16 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert boxes[-1].y0 >= ax.get_window_extent().y1 - 1


@pytest.mark.parametrize(
    "labels", [pd.Index([400.5, 300, 200], name="nm"), ["400.5", "300", "200"]]
)
def test_the_profile_takes_numeric_labels_as_its_axis(labels):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 3)), columns=labels)
    display = ct.ProfileDisplay.from_estimator(ct.SelectCopulaFdx(n_permutations=50).fit(frame))
    assert list(display.x) == [200, 300, 400.5] and display.x_title == (
        frame.columns.name or "Feature"
    )


def test_the_level_is_drawn_only_as_far_as_the_curves_justify_it(selector):
    display = ct.LevelDisplay.from_estimator(selector)
    assert display.ax_.get_xlim()[1] < display.level


def test_the_profile_shades_the_discoveries(selector):
    x = pd.Series(900 - 5.0 * np.arange(60), name="nm")
    display = ct.ProfileDisplay.from_estimator(selector, x)
    display.figure_.canvas.draw()
    start, stop = display.stretches().T
    shaded = np.any((start < x.to_numpy()[:, None]) & (x.to_numpy()[:, None] < stop), axis=1)
    assert np.array_equal(shaded, selector.get_support()) and display.ax_.get_xlabel() == "nm"
    assert np.array_equal(display.ax_.lines[0].get_ydata(), selector.effects_[::-1])
    with pytest.raises(ValueError, match="each of the 60 features"):
        ct.ProfileDisplay.from_estimator(selector, x[1:])
