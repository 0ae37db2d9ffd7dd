"""The kinds of observation. Each file predicts one kind, and says what its errors are."""
