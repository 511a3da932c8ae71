"""How good a model is on hours that it has not seen: backtests, and the baselines in them."""
