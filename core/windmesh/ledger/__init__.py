"""The ledger of totals, and the rules by which a farm's values get into it.

It has no messages and no machines: `protocol.summing` carries all this between farms.

    entries       the table of one quantity, and its key
    spans         the form in which tables are sent and stored
    ledger        a farm's copy of all totals, and the rows that a fit takes from it
    record        a farm's own list of what it has released
    steps         what a change of step carries over
    rules         which sets of farms a period may be summed over, and when
    forecasts     which of a farm's runs is a period's first forecast
    offer         the first forecasts and errors that one farm could release now
    rounds        the later forecasts that it could
    contribution  the only place where it does
    masks         what hides its values on their way
    receipt       the list of all that it has released, for its owner
    comparison    its own errors beside the totals, for its owner
    aggregate     what version 1 of the store held
"""
