"""piazzi beside the other orbit fitters. `docs/performance.md` gives the method."""
