"""Who is in a cluster, who talks to whom, and how that changes while it runs.

The settings themselves are declared in `settings`, and what members say to each other is in
`protocol`. Read in this order:

What every member knows
    fleet         Cluster: the settings, the farms in service at each time, the fingerprint
    topology      the links between farms, and the key farms (`graph` has the algorithms)
    balance       which farms are too large to hide, and which the others can't go on without
    file          a Cluster from cluster.toml, and back

One member
    member        its folder: its own settings, its key, and the cluster in force
    identity      its key and certificate, which alone say who it is
    authority     who signs the certificates
    clocks        whose clock is wrong, since certificates and periods depend on it

A change to a running cluster
    roster        the cluster file, numbered and signed
    changes       what one file changes against another
    consent       which changes wait for an owner
    roster_file   what a folder remembers of rosters, and so which cluster is in force
"""
