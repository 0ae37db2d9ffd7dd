"""What a run may use: its ranks, cores, memory and levels."""
