"""Torch modules: networks, their inputs, embeddings, random effects and gates."""
