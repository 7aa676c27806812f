"""The store: the durable record of runs, in one SQLite file. docs/reference/store.md gives the format."""
