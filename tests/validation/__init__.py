"""Measurements against real data. `make validate` prints them into docs/accuracy.md."""
