"""One model for files taken at several values of design parameters."""
