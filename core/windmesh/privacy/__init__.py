"""What may leave a farm. It has no messages and no machines: `protocol.summing` drives it.

The idea
--------
A farm's values leave it only under masks that cancel in the fleet's total. So members see totals
and nothing else, and the danger left is that they subtract one total from another.

A late farm shows why. If an hour were summed without it, and again when its row came, the
difference would be its reading. So would the first total, taken from a meter of the fleet. The
farms that are present therefore each add secret noise, which together is a *stand-in* of the late
farm's size, and the difference is its reading plus noise that nobody knows. A repeated sum repeats
the same noise, so it can't be averaged away. That hides an ordinary error, but not a trip, nor the
fact that the farm is late.

Reading order
-------------
Start with `rules`, which gives the whole argument and the table that every sum must pass. Then
follow one value out of the farm:

    forecasts     which of a farm's runs gives each hour's forecast
    offer         the first forecasts and errors that it could release now
    rounds        the later forecasts that it could
    contribution  the only place where it does: check, record, add stand-ins, mask
    stand_ins     the noise that takes a missing farm's place
    masks         what hides a value on its way to the total
    record        the farm's own list of what it has released
    receipt       that list, for its owner

The rules rest on two more modules:

    fleets        which farms each period's total must cover
    timing        when a period may go without a farm, and what a clock hour is

To *release* a value is to put it into a sum. `ledger` explains the other words, such as a period's
set and a provisional total.
"""
