"""Measurements of speed, evaluations and memory. Run `python -m benchmarks`."""
