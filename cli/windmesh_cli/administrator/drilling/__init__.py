"""How `windmesh drill` breaks the containers of a compose project.

Read in this order:

    failures    the table of failures
    trial       runs one failure against a fit, and judges what comes of it
    project     does a fault to a container, and repairs it
    observer    watches the cluster from inside its network, and talks to the host by `channel`
"""
