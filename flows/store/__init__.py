"""The store: the durable record of runs, in one SQLite file. docs/store.md gives the format."""
