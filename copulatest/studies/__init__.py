"""From data to observed and null p-values."""
