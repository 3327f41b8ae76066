"""What was fitted: one protocol, its kinds of model, and their responses in time."""
