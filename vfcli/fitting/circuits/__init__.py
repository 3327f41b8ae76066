"""Circuits of positive elements, fitted to impedances."""
