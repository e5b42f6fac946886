"""One call from a user's table to results."""

from copulatest.comparison.call import compare
from copulatest.comparison.result import Comparison

__all__ = ["Comparison", "compare"]
