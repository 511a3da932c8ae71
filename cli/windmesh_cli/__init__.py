"""The `windmesh` command."""
