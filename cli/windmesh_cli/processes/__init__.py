"""Members as processes. Read in this order:

    serve           runs this process as a server until it is told to stop
    local_cluster   runs a whole cluster as this process's children
    feed            keeps a synthetic farm's file at the present

`signals` has the signals that this system knows.
"""
