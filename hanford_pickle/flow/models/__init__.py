"""Forward models: what the observations should be, and their derivatives."""
