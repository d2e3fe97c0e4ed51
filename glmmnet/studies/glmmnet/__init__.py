"""The GLMMNet paper's studies."""
