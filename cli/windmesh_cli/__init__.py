"""The `windmesh` command. Read `main` first, which lists the subcommands.

Each subcommand is `command` in the module of its name, beside the text that it prints. The
packages are the sections of `windmesh --help`:

    trial/          the demo
    control_room/   the outlook and the cluster's status
    owner/          a farm's readings, its consent and its records
    administrator/  setting up, running and changing a cluster
    analyst/        models, backtests and the paper's studies

Several of them share:

    setup/          members' folders, certificates and rosters
    processes/      a member as a process
    options/        groups of options
    output/         tables, charts, and text that is safe to print

Containers run `health` and `compose/` with `python -m`. No `__init__.py` imports anything, since
imports are most of a short command's time.
"""
