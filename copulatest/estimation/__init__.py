"""Estimators of a copula from null p-values."""
