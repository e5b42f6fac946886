"""`AdaptiveLSU` and `AdaptiveFDX`: their rules, the guard, their results and their sentences."""
