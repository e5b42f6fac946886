"""Estimators for pipelines: the selectors with their weights, and `LogCPM`."""

from copulatest.selection.selectors import SelectCopulaFdr, SelectCopulaFdx, Selector, fit_to_study

__all__ = ["SelectCopulaFdr", "SelectCopulaFdx", "Selector", "fit_to_study"]
