"""The other kinds of model, each with its own fit."""
