"""The fit job, which makes a model from the ledger.

The root asks for a sum, chooses the ledger's rows, and deals them out among the live farms. In each
iteration of EM the averaged statistics go down the tree, and each farm's part of the next ones
comes up. Every node takes the last M-step itself, so all end with the same model. Only totals are
used, so nothing here touches a farm's own readings.

Read in this order:

    exact      the root's script
    worker     each node's answers to it
    open_job   what a farm keeps from one attempt to the next
    notes      what the user is told of the history that was fitted
    refits     when the cluster starts a fit by itself
"""
