"""Pumping tests and changes of stage on a mesh: their drawdowns, and the derivatives of those."""
