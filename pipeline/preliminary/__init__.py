"""Preliminary orbits: a first state from the observations alone."""
