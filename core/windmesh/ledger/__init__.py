"""The ledger: the fleet's totals, of which every farm keeps a copy.

For each period it has the total forecast and the total error, which is actual less forecast, each
with the farms that it covers. Fits and the outlook read nothing else, so a farm's files need hold
only what has not been summed yet. Two copies merge to the same result in any order, which is how a
farm that was away catches up.

The words
---------
    period       one step of time, named by its start in seconds since 1970 UTC
    fleet        the farms that are in service in a period
    set          those of them that gave a value; the rest are *absent*
    exact        a total with no farm absent
    provisional  a total with a stand-in for each absent farm; it *heals* when an exact one comes
    revision     a number that rises with each batch that is summed, and each exclusion
    round        a sum of later forecasts, for periods that already have a *first* total

The containers, from small to large:

    Entries   one quantity, with a row for each period
    Table     Entries with a label: which quantity, and which round
    Book      a pair of Entries: the first forecasts and the errors
    Ledger    a Book for each step that the cluster has had, the rounds, and the exclusions
    Excerpt   any part of a Ledger, to send or to store

Reading order
-------------
    entries     Entries, Table and Book
    ledger      a farm's copy of all tables, and the rows that a fit takes from it
    spans       the short form in which tables are sent and stored
    steps       what a change of step carries over
    comparison  a farm's own errors beside the totals, for its owner
    aggregate   what version 1 of the store held

How a farm's values get into a total is in `privacy`, and `protocol.summing` carries both between
farms.
"""
