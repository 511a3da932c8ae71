"""Plain descriptions of farms and their power over time. Nothing here reads a file or fits.

Read in this order:

    series      actual and forecast power on a grid of time
    runs        forecasts that were issued more than once
    detailed    totals with their runs, and how much of each was really measured
    periods     sets of time
    site        what the whole cluster knows about a farm

`times` takes in the times that callers give, and `json_form` writes any record as JSON.
"""
