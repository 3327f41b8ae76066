"""Files. `registry.py` lists the formats, and each reader lies beside its writer."""
