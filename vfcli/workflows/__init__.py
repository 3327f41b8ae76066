"""The order of the steps of each job. Start reading at `frequency.py`."""
