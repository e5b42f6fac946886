"""The guard: the FDR that null p-values themselves show at each level, whatever their copula."""

from copulatest.procedures.calibration.guard.estimates import GuardEstimates

__all__ = ["GuardEstimates"]  # pickles of format 2 look for it here
