"""The version, which a fit records for its methods paragraph."""

__version__ = "0.6.0"
