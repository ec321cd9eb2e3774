"""Seeded generators of synthetic traces. Each yields batches, so no trace is held whole."""
