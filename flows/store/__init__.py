"""The store: the record of runs, in one SQLite file. docs/reference/store.md gives the format."""
