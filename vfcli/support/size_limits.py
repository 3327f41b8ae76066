"""Sizes beyond which vfit refuses, before it takes the memory. docs/inputs.md lists them."""

MAX_PORTS = 4096
MAX_POINTS = 5_000_000
MAX_ORDER = 5000
# Complex values in one data set: 8 GB.
MAX_VALUES = 500_000_000
MAX_FILE_BYTES = 8 << 30
# Tables, and Touchstone files that need repair, are held in memory as text.
MAX_TEXT_BYTES = 1 << 30
MAX_TIME_STEPS = 100_000_000
MAX_DRAWN_ENTRIES = 24
