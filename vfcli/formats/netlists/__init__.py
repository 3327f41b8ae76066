"""Netlists: a model as a circuit, the dialects that print it, and a bench that runs a subcircuit in ngspice."""
