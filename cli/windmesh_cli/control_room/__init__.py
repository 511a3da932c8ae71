"""The commands for the control room, which ask a running node. Read in this order:

    outlook     the coming reserves, shown by `outlook_text` and `outlook_plot`
    status      who is up and what needs attention, shown by `status_text`

People wait for these two, so they import the reader and the charts only where they use them.
"""
