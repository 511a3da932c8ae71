"""The `windmesh` command."""

import windmesh.aliases  # noqa: F401 (earlier module paths import through it)
