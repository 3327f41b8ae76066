"""First poles, and the ways to move, add and drop them."""
