"""The statistical method, as plain functions. Start reading at `estimate.py`."""
