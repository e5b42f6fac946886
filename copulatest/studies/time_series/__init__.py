"""Rows in time order: stand-ins for an effect, and the kinds of memory of their noise."""
