"""Models fitted to sampled inputs and outputs."""
