"""`windmesh drill`: the failure table, run against the containers of a compose project."""
