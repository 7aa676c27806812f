"""Ways to solve overdetermined linear equations of condition."""
