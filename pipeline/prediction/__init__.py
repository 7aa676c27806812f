"""What an orbit says: places, close approaches and residuals."""
