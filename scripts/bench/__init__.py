"""Benchmarks on real processes. docs/benchmarks.md has their commands and their figures."""
