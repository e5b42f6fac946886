import pickle
import re
import sys
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import copulatest as ct
from tests.fitting import fit, said
from tests.procedures.test_report import study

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


@pytest.fixture(scope="module")
def counted():
    """Samples s0 and s11 have each other's labels, and s5 failed."""
    rng, truth = np.random.default_rng(0), np.arange(12) >= 6
    means = 200 * 2.0 ** np.outer(truth, np.r_[np.tile([2, -2], 30), np.zeros(240)])
    means[5] /= 100
    counts = pd.DataFrame(rng.poisson(means * rng.gamma(30, 1 / 30, means.shape)))
    labels = np.where(truth ^ np.isin(range(12), [0, 11]), "$\\b$", "_a")
    with pytest.warns(ct.CopulaTestWarning, match="left out"):
        return counts, ct.compare(
            counts.add_prefix("s", axis=0), labels, counts="common-depth", n_permutations=50
        )


def test_the_samples_are_those_of_a_plain_pca_and_the_odd_ones_are_named(counted):
    counts, found = counted
    samples, used = found.samples, np.arange(12) != 5
    assert list(samples.used) == list(used) and list(samples.total) == list(counts.sum(axis=1))
    values = ct.LogCPM().fit_transform(counts[used])
    scores, sizes, _ = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)
    assert np.allclose(np.abs(samples[["PC1", "PC2"]][used]), np.abs(scores * sizes)[:, :2])
    display = ct.SamplesDisplay.from_estimator(found)
    display.figure_.canvas.draw()
    assert sorted(display.named.values()) == ["s0", "s11", "s5"]
    assert [each.get_text() for each in display.ax_.get_legend().get_texts()] == [
        "$\\b$",
        "_a",
        "Left out",
    ]
    assert "log₂ fold change" in ct.VolcanoDisplay.from_estimator(found).effect_title
    assert len(pickle.dumps(found.units())) < counts.to_numpy().nbytes / 4


def test_the_samples_take_any_colours(counted):
    found, ages = counted[1], pd.Series(np.arange(12.0), name="age").add_prefix("s")
    for color in (ages[::-1], ages.to_numpy(), list(ages)):
        assert list(ct.SamplesDisplay.from_estimator(found, color).colours) == list(ages)
    with pytest.raises(ValueError, match="each of the 12 rows"):
        ct.SamplesDisplay.from_estimator(found, [1, 2])
    subjects, X = np.arange(48) // 3 % 8, np.random.default_rng(0).normal(size=(48, 20))
    tissues = ct.compare(
        X, subjects % 2, subjects=subjects, by=np.arange(48) // 24, n_permutations=20
    )
    drawn = ct.SamplesDisplay.from_estimator(tissues, pd.Series(np.arange(48)), level=1)
    assert list(drawn.colours) == list(range(24, 48, 3)) and set(tissues.samples.cells) == {3}


def test_the_pictures_of_a_corrected_fit_agree_and_show_no_broken_fdr():
    rng, y = np.random.default_rng(0), np.arange(6) % 2
    X = rng.normal(size=(6, 400)) + 1.5 * np.array([[-1.5], [1], [1.5], [0], [0], [-1]])
    X += np.outer(y, np.r_[np.linspace(3, 9, 100), np.zeros(300)])
    columns = pd.MultiIndex.from_product([["P8"], np.arange(400)])
    found = ct.compare(pd.DataFrame(X, columns=columns), y, n_permutations=500)
    volcano, steps = (kind.from_estimator(found) for kind in (ct.VolcanoDisplay, ct.StepUpDisplay))
    assert steps.corrected and steps.n_plain == volcano.plain.sum() != steps.n_rejected
    assert all(re.fullmatch(r"\(P8, \d+\)", name) for name in volcano.named.values())
    assert (
        "Guard's estimate"
        not in ct.LevelDisplay.from_estimator(found).ax_.get_legend_handles_labels()[1]
    )
    with pytest.raises(TypeError, match="MNE.*recipe"):
        found.true_discoveries((np.array([0, 0]), np.array([1, 2])))


@pytest.mark.parametrize(
    "kind", [ct.StepUpDisplay, ct.CopulaFitDisplay, ct.LevelDisplay, ct.SamplesDisplay]
)
def test_labels_fit_a_journals_column(counted, kind):
    figure, ax = plt.subplots(figsize=(3.5, 2.6), layout="constrained")
    kind.from_estimator(counted[1], ax=ax)
    figure.canvas.draw()
    for part in (ax.xaxis.label, ax.yaxis.label, ax.get_legend()):
        box = part.get_window_extent()
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)


def test_the_level_display_names_the_level_at_which_the_test_ran():
    selector = fit(*study("skewed"), rule="storey")[0]
    level = ct.StepUpDisplay.from_estimator(selector).level
    (note,) = ct.LevelDisplay.from_estimator(selector).ax_.texts
    assert level > 0.06 and f"level to {level:.3g}" in note.get_text()


def test_an_extreme_sample_is_named_though_it_is_a_class_of_one():
    values, classes = np.random.default_rng(0).normal(size=(13, 50)), ["a", "b"] * 6 + ["c"]
    usual = said(ct.compare, values, classes, n_permutations=50)[0]
    values[12] += 6
    found = said(ct.compare, values, classes, n_permutations=50)[0]
    assert list(ct.SamplesDisplay.from_estimator(found).named) == [12]
    assert not ct.SamplesDisplay.from_estimator(usual).named


def test_the_samples_are_coloured_by_the_name_of_a_column():
    anndata = pytest.importorskip("anndata")
    values = np.random.default_rng(0).normal(size=(12, 50))
    sheet = pd.DataFrame({"diet": ["a", "b"] * 6, "lane": list("xyz") * 4}).rename(index=str)
    for X, options in [
        (anndata.AnnData(values, sheet), {}),
        (pd.DataFrame(values, sheet.index).join(sheet), {"groups": "lane"}),
    ]:
        found = ct.compare(X, "diet", n_permutations=50, **options)
        assert list(ct.SamplesDisplay.from_estimator(found, "lane").colours) == list(sheet.lane)
        with pytest.raises(ValueError, match="'line'.*It has.*'lane'"):
            ct.SamplesDisplay.from_estimator(found, "line")
