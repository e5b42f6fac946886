"""Marginal tests, and their p-values under resampling."""
