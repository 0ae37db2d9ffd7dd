"""A solved flow, and what a result says of it."""
