"""Trying windmesh on one machine.

Read in this order:

    demo        makes a cluster, runs it as child processes, fits a model and shows the reserves
    hindsight   how the demo ends for a set that lies in the past
"""
