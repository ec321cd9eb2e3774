"""Traces: readers, generators, the store, and workload analysis."""

from harness.traces.analysis import Workload, analyze
from harness.traces.exporting import export
from harness.traces.opening import check_trace, ingest, open_trace
from harness.traces.options import TraceOptions
from harness.traces.stored import StoredTrace

__all__ = [
    "StoredTrace",
    "TraceOptions",
    "Workload",
    "analyze",
    "check_trace",
    "export",
    "ingest",
    "open_trace",
]
