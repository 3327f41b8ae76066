"""What a good fit is. `cost.py` puts the parts together."""
