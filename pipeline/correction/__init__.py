"""Differential correction through linearized equations of condition."""
