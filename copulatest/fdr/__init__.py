"""The step-up test and its false discovery rate under a copula."""
