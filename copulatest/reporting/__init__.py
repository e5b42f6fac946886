"""A fitted procedure as a table and as plain sentences."""

from copulatest.reporting.report import Report, describe
from copulatest.reporting.table import tabulate

__all__ = ["Report", "describe", "tabulate"]
