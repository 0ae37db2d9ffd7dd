"""Solving the flow equations: factors, multigrid, two levels and water tables."""
