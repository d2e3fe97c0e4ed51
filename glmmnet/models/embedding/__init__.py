"""The entity-embedding network."""
