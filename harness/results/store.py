"""Stored runs: one Parquet file each, named by the run's key."""

from harness.results.run import Run


def save_run(run: Run) -> None:
    """Keep a run in the store."""
