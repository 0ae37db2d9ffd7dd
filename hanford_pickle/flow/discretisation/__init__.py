"""The flow equations on cells and links, as plain arrays."""
