"""Dates in the forms that files give them, and the units of a slope."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulatest as ct
from tests.fitting import fit, said

T, MONTHS = np.arange(48), pd.date_range("2001-01-01", periods=48, freq="MS")
X = np.random.default_rng(0).normal(size=(48, 12)) + 0.1 * T[:, None]


def slopes(y, time, values=X, **options):
    """Return the result for a y, and its warnings."""
    return said(ct.bootstrap_pvalues, values, y, time=time, n_resamples=1, memory="long", **options)


@pytest.mark.parametrize("years", [(1700, 2020), (1850, 2250)])
@pytest.mark.parametrize("zone", [None, "UTC"])
def test_nanoseconds_may_span_centuries(years, zone):
    year = np.arange(*years, 5)
    dates = pd.DatetimeIndex((year - 1970).astype("M8[Y]").astype("M8[ns]"), tz=zone)
    values = 0.01 * year[:, None] + np.random.default_rng(0).normal(0, 0.1, (len(year), 5))
    in_years, in_days = (slopes(each, each, values)[0] for each in (year, dates))
    assert_allclose(365.2425 * in_days.effect, in_years.effect, 1e-4)
    assert_allclose(np.log(in_days.observed), np.log(in_years.observed), 0.01)


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_steps_may_be_below_a_microsecond(zone):
    dates = pd.date_range("2020", periods=48, freq="10ns", tz=zone)
    (found, warning), plain = slopes(dates, dates), slopes(T, T)[0]
    assert_allclose(found.observed, plain.observed)
    assert_allclose(found.effect, plain.effect * 86400e8)
    assert not warning


def test_a_spreadsheets_days_are_named_and_the_advice_helps():
    wrong = pd.to_datetime(45000 + T)
    assert "origin='1899-12-30'" in slopes(wrong, wrong)[1]
    right = pd.to_datetime(45000 + T, unit="D", origin="1899-12-30")
    assert_allclose(slopes(right, right)[0].effect, slopes(T, T)[0].effect)


@pytest.mark.parametrize("form", ["%Y%m", "%Y%m%d", "%Y%m%d%H"])
@pytest.mark.parametrize("kind", [int, float])
def test_dates_as_whole_numbers_are_named_and_the_advice_helps(form, kind):
    values = MONTHS.strftime(form).astype(kind)
    assert f"format={form!r}" in slopes(values, T)[1] and f"format={form!r}" in slopes(T, values)[1]
    assert pd.to_datetime(values.astype(int).astype(str), format=form).equals(MONTHS)
    assert not slopes(200100 + T, T)[1] and not slopes(2000 + T, 2000 + T)[1]


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%Y-%m", "%Y/%m/%d", "%Y-%m-%d %H:%M", "%Y-%m-%dT00:00Z"]
)
def test_text_that_spells_dates_beyond_doubt_works(form):
    table = pd.DataFrame(X).assign(date=MONTHS.strftime(form))[::-1]
    found, warning = said(ct.compare, table, "date", time="date", n_permutations=20)
    assert_allclose(
        found.table[["effect", "pvalue"]].T,
        [getattr(slopes(MONTHS, MONTHS)[0], x) for x in ("effect", "observed")],
    )
    assert not warning


def test_text_dates_that_repeat_stay_classes():
    assert fit(X, np.repeat(["2001-03-01", "2002-03-01", "2003-03-01"], 16))[0].test_ == "f"


def named(values, name, units=""):
    series = pd.Series(np.asarray(values), name=name)
    series.attrs["units"] = units
    return series


YEAR, DAYS = named(1960 + T, "year"), named(31 * T, "time", "days since 1981-01-01")


@pytest.mark.parametrize(
    ("y", "time", "label"),
    [
        (YEAR, YEAR, "per year"),
        (YEAR - 1990, YEAR, "per year"),
        (named(MONTHS.year, "year"), MONTHS, "per year"),
        (named(T, "year"), named(T, "year"), "per year"),
        (YEAR / 10, YEAR, ""),
        (YEAR / 10, YEAR / 10, ""),
        (YEAR / 10, None, ""),
        (named(T / 10, "t", "years"), YEAR, ""),
        (DAYS, DAYS, "per day"),
        (named(DAYS / 365, "time", "days since 1981-01-01"), DAYS, ""),
        (MONTHS.to_period("M"), MONTHS, "per month"),
        (pd.period_range("1950", periods=48, freq="Y"), T, "per year"),
        (named(X[:, 0], "index", "hPa"), T, "per hPa"),
    ],
)
def test_a_unit_is_claimed_only_where_the_values_bear_it_out(y, time, label):
    found = said(ct.bootstrap_pvalues, X, y, time=time, test="slope", n_resamples=1)[0]
    assert found.description.effect_units == label


@pytest.mark.parametrize("time", [MONTHS, 2001 + T / 12, 2001 + (T + 0.5) / 12])
def test_a_yearly_cycle_under_a_trend_is_named_and_the_advice_helps(time):
    values = X - 8 * np.sin(2 * np.pi * T / 12)[:, None]
    tilted, warning = slopes(T, time, values)
    assert "tilts a trend" in warning and tilted.effect.mean() > 0.15
    found, warning = slopes(T, time, values, groups=MONTHS.month)
    assert not warning and found.effect.mean() == pytest.approx(0.1, abs=0.01)
    assert not slopes(T, time)[1]


def test_a_slope_over_a_few_whole_numbers_is_named():
    assert "only 3 whole numbers" in fit(X, T // 16, {"time": T}, memory="long")[1]
    assert not slopes(T // 16, T, test="slope")[1] and not slopes(T // 16, T, contrast=(2, 0))[1]
    assert not slopes(MONTHS.year, MONTHS)[1]


def test_errors_name_the_cause_and_a_remedy():
    table = pd.DataFrame(X).assign(year=MONTHS.year, month=MONTHS.month)
    with pytest.raises(ValueError, match="Join the parts into dates"):
        ct.compare(table, None, time=["year", "month"])
    assert (pd.to_datetime(table[["year", "month"]].assign(day=1)) == MONTHS).all()
    with pytest.raises(ValueError, match="time='date' is a name, which only compare takes"):
        ct.SelectCopulaFdr().fit(table.assign(date=MONTHS), T, time="date")
    with pytest.raises(ValueError, match="y has 2 columns of numbers.*as covariates"):
        ct.compare(X, X[:, :2], time=T)
    with pytest.raises(ValueError, match=r"shifted or smoothed.*X\[2:48\]"):
        ct.compare(X, pd.Series(X[:, 0]).shift(2), time=T)
    with pytest.raises(ValueError, match="format='%d/%m/%Y'"):
        ct.compare(X, T, time=MONTHS.strftime("%d/%m/%Y"))
