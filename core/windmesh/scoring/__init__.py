"""Backtests: how windmesh would have done on a history that it is shown only bit by bit.

There are two. Each returns means over days or more and nothing per period, so a farm can run it on
the cluster's totals and hand the result to a party that may not see the series.

Is the model's distribution right? `windmesh evaluate` fits once, and scores all later periods:

1. `evaluation`: the backtest and its scores
2. `forecasters`: the model and the two distributions that it is scored beside

What would the reserves have saved? `--rolling` and `--gate` replay a control room's days:

1. `rolling`: the backtest, which calls the rest in this order
2. `gate`: when each period's reserve is bought, and in which block
3. `replay`: the reserves that windmesh would have stated
4. `baselines`: those of a fixed reserve, and of a histogram by forecast level
5. `comparison`: how each fared, and what windmesh saved, with intervals
"""
