"""The addresses that the dashboard answers."""
