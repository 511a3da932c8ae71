"""Who is in a cluster: the farms, their graph, the settings files, identities and the authority.

What the members say to each other belongs in `protocol`.
"""
