"""The science, as plain functions on immutable values."""
