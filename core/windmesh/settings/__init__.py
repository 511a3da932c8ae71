"""The files that people edit: the cluster file and the member file, each setting declared once.

A *schema* is a frozen dataclass whose fields are settings (see `base.setting`). The checks, the
template, the fingerprint and the changes that `accept` lists all follow from it.

To add a setting to the cluster file:

1. Add a field with a default to `cluster.ClusterSettings`. The program reads it from any `Cluster`.
2. Add a row to docs/reference.md.
3. If members must not link with different values, mark it `agreed`.
4. If it lets others learn more about a farm, add a reason to `windmesh.cluster.consent`. Without
   one, `accept` lists the change, but the roster does not wait for the owners.

Read the schemas first:

    cluster    cluster.toml, which all members share
    member     member.toml, a member's own
    source     its [[data]] tables
    system     its [system] table

Then what works on any schema:

    toml       from a file's bytes to its tables, and from a value to its text
    schema     from a table to a checked record, and back
    template   from a record to a commented file
"""
