"""The output that commands of several kinds share.

Read in this order:

    terminal    text that is safe to print
    tables      figures in columns, and a model's summary
    progress    a fit's progress
    charts      colours, titles and saving, for every chart
    plots       the charts of a model, of its reserves and of its calibration
"""
