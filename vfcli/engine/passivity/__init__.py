"""Assessing and enforcing passivity."""
