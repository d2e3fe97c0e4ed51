"""The Mixed LRMoE."""
