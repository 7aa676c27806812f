"""Figures, as the plain dictionaries that plotly draws. They read documents, never the store."""
