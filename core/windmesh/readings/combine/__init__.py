"""All of a farm's tables to one actual and one forecast for each period of the cluster's step.

`farm` runs the steps in this order:

    gather, appended   read each file, or only what has changed since the last time
    marks              leave out the limited and bad rows that only other files show
    merge              one row for each time, through `runs`, `recording` and `turbines`
    screening          leave out what no wind farm could have produced
    grid               average over the periods that are finished
    runs               the same for every forecast run
    agreement          warn if the two series are on different clocks
"""
