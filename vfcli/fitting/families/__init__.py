"""Fitting one model to responses at several values of design parameters."""
