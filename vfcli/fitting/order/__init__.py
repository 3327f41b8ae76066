"""Choosing how many poles to use."""
