"""Renders results as markdown, HTML, LaTeX, CSV and plots."""

from harness.reports.writing import check_report_path, write_report

__all__ = ["check_report_path", "write_report"]
