"""The dashboard: what the runs in a store found. Queries feed both its pages and its JSON."""
