"""Repeated measures, reduced to what independent subjects give to a test."""
