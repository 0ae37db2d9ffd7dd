"""Cells and their geometry: finding places in them, splitting them, and making them."""
