"""Ways to move the poles at a fixed order. `table.py` lists them."""
