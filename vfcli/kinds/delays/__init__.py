"""Sums of small rational terms, each times exp(−s τ). Delays are in radians at the top frequency."""
