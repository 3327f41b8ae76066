"""Ways to choose the first poles. `table.py` lists them."""
