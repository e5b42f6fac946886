"""Null p-values: assignments and rotations, rows in batches, and the public functions."""
