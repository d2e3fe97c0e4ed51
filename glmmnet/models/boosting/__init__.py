"""The boosted mixture."""
