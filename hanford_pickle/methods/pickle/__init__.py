"""PICKLE: its training, its objective and its weights."""
