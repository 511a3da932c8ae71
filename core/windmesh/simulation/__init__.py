"""The one in-memory network. It drives the real state machines on a virtual clock.

wires     the clock, and links that can be delayed, cut and mended
network   a whole cluster on them, with its farms' files and its rosters
"""
