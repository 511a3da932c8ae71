"""What owners and operators do to a simulated cluster over time: files, consent and the fleet."""

from dataclasses import replace

import numpy as np

import windmesh
from windmesh.cluster.fleet import Cluster
from windmesh.data.series import Series
from windmesh.ledger.forecasts import Forecasts
from windmesh.ledger.offer import Offer
from windmesh.ledger.rules import Rules

_SETTINGS = (
    *("components", "refit_seconds", "window_seconds", "settle_seconds", "outlook_seconds"),
    *("deadline_seconds", "updates_seconds"),
)


def restart(network, *names):
    for name in names:
        network.crash(name)
    return network.start(*names)


def change_fleet(network, sites, **settings):
    """Everyone gets a new cluster file, and restarts with the state that it had."""
    for name in list(network.machines):
        network.crash(name)
    kept = {key: getattr(network.cluster, key) for key in (*_SETTINGS, "step_seconds")}
    network.cluster = Cluster.of(sites, **kept | settings)
    return network.start()


def make_automatic(network, farm):
    network.privacy[farm] = replace(network.privacy[farm], automatic_corrections=True)


def correct(network, farm, start=None, end=None):
    """As `windmesh correct --yes`. Returns the values that were allowed."""
    step, record = network.cluster.step_seconds, network.privacy[farm].record
    rules = Rules(network.cluster, network.now + network.skew.get(farm, 0))
    ledger = network.stores[farm].load_ledger(step).book
    offer = Offer(
        farm,
        rules,
        network.readings[farm],
        record.read(step),
        ledger,
        forecasts=Forecasts(network.runs.get(farm)),
    )
    record.allow(changed := offer.changed.between(start, end))
    return changed


def rows_of(series, keep):
    return Series(series.times[keep], series.power[keep], series.step_seconds)


def ledger_of(network, farm):
    return network.stores[farm].load_ledger(network.cluster.step_seconds).book


def fit_on_ledger(book, starts, capacity_mw, **settings):
    """`windmesh.fit` on these periods of a ledger, each with its own capacity."""
    forecast, error = (entries[np.searchsorted(entries.times, starts)] for entries in book)
    assert forecast.times.tolist() == error.times.tolist() == list(starts)
    capacity = error.capacity_mw.copy()
    share = forecast.watts / 1e6 / forecast.capacity_mw
    actual = share + error.watts / 1e6 / capacity
    capacity[-1] = capacity_mw
    return windmesh.fit(actual * capacity, share * capacity, capacity, **settings)
