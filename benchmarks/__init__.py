"""Benchmarks, one a module. docs/performance.md gives the method and the figures."""
