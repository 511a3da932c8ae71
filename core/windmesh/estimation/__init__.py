"""How a model is fitted to rows of totals. All is per unit of capacity.

Read in this order:

    fitting         a whole fit in one process, which calls the rest
    problem         what a fit is asked to do
    prior           the paper's prior, from `default_prior` or from a `prior_file`
    em              the E-step and the M-step
    search          accelerates EM from averaged moments alone, so a cluster can step it too
    dynamics        fits what an outlook needs beyond the mixture, with `tails` as a prior
"""
