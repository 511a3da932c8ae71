"""One table and its format to rows in MW and UTC, before any screening.

Read `track` for the result, and then `table`, which calls the rest: `power` for the numbers,
`quality` and `curtailment` for the columns that mark rows, and `clock_changes`. Where the rows
contradict their format, or carry marks that no setting explains, reading stops.
"""
