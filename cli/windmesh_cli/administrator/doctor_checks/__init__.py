"""What `windmesh doctor` checks. No check changes a file.

Read in this order:

    findings    what one check found
    folder      the member's files, with `data_health` for its readings and its past imbalance
    network     the member's own server and its peers, with `clocks` for their time
"""
