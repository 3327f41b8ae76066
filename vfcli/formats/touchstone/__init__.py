"""Touchstone 1 and 2: tidy the text, let scikit-rf parse it, validate what it means."""
