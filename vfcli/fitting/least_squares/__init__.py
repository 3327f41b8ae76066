"""The fit at fixed poles."""
