"""Orbits and residuals as documents and files, ours and other people's."""
