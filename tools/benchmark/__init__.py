"""Benchmarks. Run `python -m tools.benchmark --help`."""
