"""From samples to a passive rational model, on arrays alone. Start at `fit.py`."""
