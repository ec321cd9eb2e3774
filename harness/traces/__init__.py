"""Traces: readers, generators, the store, and workload analysis."""

from harness.traces.opening import check_trace, ingest, open_trace
from harness.traces.options import TraceOptions
from harness.traces.stored import StoredTrace

__all__ = ["StoredTrace", "TraceOptions", "check_trace", "ingest", "open_trace"]
