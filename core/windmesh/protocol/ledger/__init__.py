"""The ledger of totals, and how a farm's values get into it. docs/ledger.md gives the rules.

A period has two quantities, its forecast and its error, and each is released once.

    entries       the table that holds one quantity, and the book of both
    history       a farm's copy of the ledger, and the rows that a fit takes from it
    record        a farm's own list of what it has released
    rules         which sets of farms a period may be summed over
    offer         what one farm could release now
    contribution  the only place where it does
    farm          a farm's answer to a survey
    coverage      what the root makes of all the answers
    notes         what the root tells the user of them
    summing       the root's steps: bring all ledgers level, then sum what is new
    recent        the totals around the present, which the outlook is made from
    horizon       how the root cuts those from the ledger
    aggregate     what version 1 of the store held
"""
