"""`python -m windmesh_cli` is the `windmesh` command."""

from windmesh_cli.main import main

main()
