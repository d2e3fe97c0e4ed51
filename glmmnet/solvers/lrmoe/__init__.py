"""The Mixed LRMoE's full-batch solvers and starts."""
