"""Bounds and references that see the whole trace."""
