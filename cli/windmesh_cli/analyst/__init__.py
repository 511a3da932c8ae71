"""The commands for an analyst. Only the first needs a cluster.

Read in this order:

    model               fetches a model
    quantiles, reserve  what a model says from forecasts alone
    evaluate            backtests, shown by `rolling_text` and `rolling_page`
    reproduce           the paper's case studies, run and reported by `reproduction/`
"""
