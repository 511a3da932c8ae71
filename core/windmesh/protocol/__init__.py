"""The protocol, as state machines with no sockets or clocks.

gRPC drives them in production, and `simulation` in tests and studies. To follow a fit,
read `exact` (what the root of the tree asks for), `tree` (how a request reaches every node and
the replies come back merged), then `worker` and `contribution` (what each node answers).
"""
