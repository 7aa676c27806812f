"""Operations: configuration, Prefect flows, the store, schedules and sources."""
