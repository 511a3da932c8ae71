"""How a model is fitted to rows of totals: priors, EM and its acceleration."""
