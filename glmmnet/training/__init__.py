"""Trainer set-up, batches and callbacks."""
