"""Pumping tests and other changes in time, and what can be said of them without a mesh."""
