"""A node's outlook: serving it, and keeping what was served. Read in this order:

    outlooks        answers each request, and brings the stores up to date as totals arrive
    track_store     outlook.db: what was stated for each period, and the total that came
    trail           the audit trail, which gives any past outlook again
    trail_store     trail.db, which keeps each outlook's inputs as `differences` from the last
    system_watch    follows the member's file of past imbalance

The figures themselves come from `windmesh.planning`.
"""
