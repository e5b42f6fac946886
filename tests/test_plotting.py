import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import copulatest as ct

NULL = ct.ClaytonCopula(1.7).sample(3000, 20, 0)
P = np.r_[0.001, 0.006, 0.009, np.linspace(0.2, 1, 17)]


@pytest.fixture(scope="module")
def test():
    yield ct.AdaptiveLSU().fit(NULL)
    plt.close("all")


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


def test_without_matplotlib_the_error_names_the_extra(test, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"copulatest\[plot\]"):
        ct.StepUpDisplay.from_estimator(test, P)
