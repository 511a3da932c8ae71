"""The method as Jia, Shen and Wang published it, which `--method paper` runs.

It has no masks and no ledger. Neighbours average their values over and over, by a *consensus
filter*. In stage 1 that gives each farm its own estimate of the total, and in stage 2 it averages
the statistics of each iteration of EM. Neighbours can recover a farm's readings from stage 1, so
every owner must allow it.

The filter's arithmetic is in `protocol.consensus_filter`. After that, read in this order:

    method     the root's script
    worker     each node's answers to it
    filtering  how a node keeps in step with its neighbours during the filter
"""
