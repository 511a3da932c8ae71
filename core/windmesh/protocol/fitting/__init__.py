"""The fit job. To follow one, read `exact` (what the root asks for) and `worker` (the answers).

fits       who leads an attempt at the pending fit, and when
open_job   what a farm keeps from one attempt to the next
notes      what the user is told of the history that was fitted
refits     when the cluster starts a fit by itself
holds      an operator's choice of the model in service
"""
