"""A trace-replay benchmark for edge-cache policies."""

__version__ = "0.1.0"
