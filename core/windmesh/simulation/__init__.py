"""The one in-memory network. It drives the real state machines on a virtual clock.

Tests and studies use it in place of gRPC, so days pass in seconds and a seed replays a failure:

    network = Network(cluster, readings).start()
    network.crash("farm-03")
    network.run(3600)

Read in this order:

    wires     the clock, and links that can be delayed, cut and mended
    network   a whole cluster on them, with its farms' files and its rosters
"""
