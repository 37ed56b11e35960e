"""Runs the benchmarks on UnnestDB and its peers, and measures the speed targets."""
