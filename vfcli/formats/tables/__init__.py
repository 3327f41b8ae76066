"""CSV and its cousins: find the numbers, then find what the columns mean."""
