"""Uniform lines, by the method of characteristics."""
