"""Estimating again with observations held back."""
