"""Lower bounds on the real effects in any set, from an envelope of the smallest null p-values."""
