"""What an operator does with an outlook: buy blocks, plan a day, and check the reserves later.

`windmesh.model.outlook` gives the distribution of each coming period's error. This package turns
that into the answer of `windmesh outlook`. Read in this order:

    report          the question and the answer, declared once for JSON, CSV and gRPC
    reporter        makes the answer, with `blocks`, `day` and `scenarios`
    delivery        cuts it to a delivery day; `export` writes it as CSV
    rest            what the reserves may cover besides wind; `imbalance` sizes them for it
    tails           allows for a past imbalance that is too short to show the risk
    totals_file     the answer from a model and a file, with no cluster

A node answers from the totals that the farms have summed:

    totals          those around the present, which every node holds
    served          the outlook from them, judged by the clock
    basis           all that one answer rests on, which the audit trail stores
    edition_0       gives the trail of windmesh 0.3 its figures back
    history         each past period's total, beside what was stated for it
    track_record    how often the stated reserves ran out, scored by `adequacy`

`share` is for an owner: its farm's part in the reserves.
"""
