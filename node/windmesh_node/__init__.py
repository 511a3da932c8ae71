"""The farm and DCC server, its store and its web page."""

import windmesh.aliases  # noqa: F401 (earlier module paths import through it)
