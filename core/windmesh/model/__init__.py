"""A fitted model and its answers. How a model is fitted belongs in `estimation`.

The idea
--------
The *error* is the fleet's actual output less its forecast. A model gives the error's distribution,
and a reserve is a quantile of that. It answers in two ways:

- From a forecast alone. The model is a Gaussian mixture of (actual, forecast), and fixing the
  forecast leaves a mixture for the actual. This is the paper's answer.
- From the latest errors too, which is the *outlook*. Errors persist for hours, so the next hour is
  far better known than tomorrow. For each *lead*, the time since the last known actual, two
  regressions give the centre and the spread of the output, and a mixture gives its shape.

A name that ends in `_mw` is in MW. *Per unit* is as a share of the fleet's capacity.

Reading order
-------------
From a forecast to a reserve:

    mixture         the Gaussians, and the actual given a forecast
    distribution    one such answer, kept within what the farms can produce; `normals` computes it
    joint           the mixture with its capacity and origin, and its answers in MW
    reserve         from a distribution to reserves

The outlook:

    dynamics        what is fitted for each lead; `dynamics_prior` is what to expect without data
    predictors      the inputs of the two regressions; `revisions` gives them the later forecasts
    prediction      the centre and the spread of each coming period
    provisional     how much a total that lacks a farm is believed
    freshness       more spread for old forecasts
    silence         more upward reserve for a farm that may be off
    outlook         all of those together

What callers hold is the `Model` in `fitted`, and `file` is its JSON. `timeline` checks their times,
and `labelled` takes and gives pandas objects.
"""
