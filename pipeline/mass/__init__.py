"""Masses of perturbers, from their pull on test bodies."""
