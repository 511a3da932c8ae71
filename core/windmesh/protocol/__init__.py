"""The protocol, as state machines with no sockets or clocks.

gRPC drives them in production, and `windmesh.simulation` in tests and studies. A farm works at two
jobs side by side, each in its own `lane`, on a `tree` whose `root` runs a script of `waves`:

    summing   keeps the ledger level and up to date, and renews the outlook
    fitting   asks for a sum, and then runs EM on the ledger
    paper     the published method, in place of both
"""
