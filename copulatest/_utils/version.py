"""The version, which a fit records for its methods paragraph."""

__version__ = "0.7.0"
