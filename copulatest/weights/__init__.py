"""Weights that spend the level on the features that are likely to become discoveries."""
