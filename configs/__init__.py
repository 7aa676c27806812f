"""Ready-to-run reductions and their small inputs."""
