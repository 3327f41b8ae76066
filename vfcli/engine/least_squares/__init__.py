"""The residues at fixed poles: basis, factorisation and compression."""
