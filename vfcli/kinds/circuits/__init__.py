"""Circuits of positive R, L and C."""
