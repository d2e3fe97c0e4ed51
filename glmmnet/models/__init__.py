"""Estimators: DataFrames in, distributions out."""
