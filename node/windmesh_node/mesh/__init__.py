"""A member's connections with the other members, all gRPC with mutual TLS.

Read in this order:

    port            the one port that a member listens on
    access          who is calling, by the caller's certificate
    stream          the messages of one stream, from Hello to its end
    links           one such stream with each peer, which carries the protocol
    rosters         passes on signed changes of the cluster, and watches the member's folder
    standby         a farm that nobody can dial holds streams open, to be asked down them
    switchboard     the other end of those streams
    clock_watch     compares this host's clock with other members'
"""
