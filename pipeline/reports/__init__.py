"""Documents as plain text, for a person to read."""
