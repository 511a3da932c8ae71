"""The server that a farm or the DCC runs: the sockets, files and clock around the protocol.

`windmesh.protocol` decides what a member does, and this package carries it out. The coordinator
uses the same server with another state machine. Read in this order:

    node            puts a farm or the DCC together from its folder
    runner          feeds the state machine with messages and the time, and carries out its effects
    files           a farm's readings, read again whenever they change
    server          opens the port and the links, and takes up each new roster
    mesh/           the connections with other members
    store/          the databases, their migrations, and backups
    control         answers the command and other clients over gRPC
    outlook/        serves the outlook, and keeps what was served
    web/            the page, the HTTP API and the metrics

`trouble_watch` notes how long each trouble has lasted, and `logs` writes the log.
"""
