"""Rating tables: applying, reading and writing them. Nothing here imports torch."""
