"""The papers' studies and the benchmarks."""
