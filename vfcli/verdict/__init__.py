"""What a fit gives back, and what is said of it."""
