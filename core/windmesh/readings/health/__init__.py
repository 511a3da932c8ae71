"""Which of a farm's periods it holds back, and why. docs/farm.md gives the rules.

Screening removes rows that no farm could have produced. These checks find stretches that could be
real but are more likely a fault of the export. A released value is final, so they stay at the farm
until its owner mends or confirms them.

Read `faults`, and then `assessment`, which runs the checks in `zeros`, `fillers`, `units` and
`shifts`. `watch` repeats that over time, `stored` keeps its memory and the owner's confirmations,
and `summary` is what other members hear.
"""
