"""A fitted procedure as a table and as plain sentences."""

from copulatest.procedures.reporting.report import Report, describe
from copulatest.procedures.reporting.table import tabulate

__all__ = ["Report", "describe", "tabulate"]
