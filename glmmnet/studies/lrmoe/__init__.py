"""The Mixed LRMoE paper's studies."""
