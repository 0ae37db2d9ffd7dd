"""The tables of ``[history]``: years of stresses, levels and flows."""
