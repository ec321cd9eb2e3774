"""The regression gate: record a baseline, then run it again and judge the difference."""
