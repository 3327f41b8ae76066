"""What is said of a finished fit: why it stopped, the readings that it misses, and advice that was tried."""
