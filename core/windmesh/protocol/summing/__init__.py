"""The sum job, which brings the farms' new values into the ledger.

Any farm that has news becomes the *root* of a sum. It surveys the live farms, plans what can be
summed, has them add up their masked values, and hands the totals to all. What a farm may give is
decided in `privacy`; this package only asks and carries.

The root sends two kinds of question. A *survey* asks which periods each farm has, and gets no
values. A *batch* names periods with the farms that are to give a value for each, and gets the
masked total. To answer a survey a farm makes an *inspection*: it compares its files with its record
of what it has released.

The root's side, in order:

    script       its steps: bring all ledgers level, then sum what is new
    census       what it makes of the farms' answers to its survey
    plan         which periods it sums, and with which farms absent
    masked_sum   its steps for one batch
    rounds       its steps for later forecasts
    horizon      how it cuts the recent totals from the ledger, for the outlook

Each farm's side:

    sums         when it starts a sum, and how it answers in one
    news         what it has that no sum has heard of yet
    farm         its ledger and its record, held against its readings
    readings     what its files say, from one reading to the next
    punctuality  how late its exports usually are
"""
