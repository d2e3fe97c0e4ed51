"""Read, check, encode and write tables. Nothing here imports torch."""
