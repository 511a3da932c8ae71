"""The coordinator's server, which starts and steps fits and sees no statistics.

`service` is all of it: the state machine of `windmesh.protocol.coordinator`, run by the server
of `windmesh_node`.
"""
