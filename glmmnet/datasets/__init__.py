"""Simulators and public data sets. Nothing here imports torch."""
