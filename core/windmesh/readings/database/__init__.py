"""Readings from a SQL database. Nothing here is imported unless a source has a `url`."""
