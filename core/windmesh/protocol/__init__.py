"""How the members work together, as state machines with no sockets or clocks.

The idea
--------
Each member is a `Machine`. Its *host* hands it events, such as a message or a tick, and carries out
the effects that it returns. The host is a gRPC server in production, and `windmesh.simulation` in
tests and studies, so both run the same code.

There are two kinds of work. A *sum* adds the farms' new values into the ledger, and a *fit* makes a
model from the ledger. Both go the same way:

1. A farm begins an *attempt*, and is its *root*. Its invitation spreads over the live links, and so
   grows a spanning *tree*.
2. The root runs a *script*. Each step of that is a *wave*: a request goes down the tree, and the
   replies merge on their way up.
3. If a link of the tree fails, the attempt ends, and a new one grows on the links that are left.

Nobody is elected. Where two attempts meet, the higher goes on, and two that never meet reach the
same result. Results spread by *gossip*, in which each member keeps the highest version that it
hears of. A node has one *lane* for sums and one for fits, so a long fit holds up no sum.

Reading order
-------------
    events, ports  what passes between a machine and its host
    machine        the loop that all members share, with its `context` of clock, links and timers
    node           a farm or the DCC, which passes each event to a lane
    tree           how a tree grows, and carries a wave
    root           how a script is run
    lane           how attempts begin, replace each other and end
    summing/       the sum
    fits           the lane for fits: who leads an attempt, when, and by which method
    fitting/       the fit
    gossip         how results spread, ordered by the `job_clock`
    coordinator    the member that picks a fit's root, while it is up
    rosters        how a new cluster file spreads and comes into force
    paper/         the published method, which has a `consensus_filter` in place of masked sums

The records are there to look up: `messages` for all that crosses a link, `waves` for the requests
and replies among those, `jobs` for fits and their models, and `holds` for an operator's choice of
the model in service.

Times are in seconds. `now` is for timers and never falls, and `clock` is the time of day since 1970
UTC. A *period* is named by its start on that clock.
"""
