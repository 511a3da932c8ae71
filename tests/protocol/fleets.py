"""What owners and operators do to a simulated cluster over time: files, consent and the fleet."""

from dataclasses import replace

import numpy as np

import windmesh
from windmesh.cluster.fleet import Cluster
from windmesh.data.series import Series
from windmesh.privacy.forecasts import Forecasts
from windmesh.privacy.offer import Offer, Permissions
from windmesh.privacy.timing import Timing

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


def permit(network, farm, **permissions):
    """As its owner would in member.toml, but with no restart."""
    privacy = network.privacy[farm]
    network.privacy[farm] = replace(
        privacy, permissions=replace(privacy.permissions, **permissions)
    )
    if machine := network.machines.get(farm):
        machine.farm.privacy = network.privacy[farm]


def correct(network, farm, start=None, end=None):
    """As `windmesh correct --yes`. Returns the values that were allowed."""
    step, record = network.cluster.step_seconds, network.privacy[farm].record
    timing = Timing(network.cluster, network.now + network.skew.get(farm, 0))
    files = network.readings[farm], Forecasts(network.runs.get(farm))
    ledger = network.stores[farm].load_ledger(step)
    offer = Offer(farm, timing, *files, record.read(step), ledger, Permissions())
    record.allow(changed := offer.changed.between(start, end))
    return changed


def has_released(network, farm):
    return bool(network.privacy[farm].record.read(network.cluster.step_seconds).values)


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
    provisional = (forecast.missing_mw > 0) | (error.missing_mw > 0)
    share[provisional] = share[provisional].clip(0, 1)
    actual = share + error.watts / 1e6 / capacity
    actual[provisional] = actual[provisional].clip(0, 1)
    capacity[-1] = capacity_mw
    return windmesh.fit(
        actual * capacity, share * capacity, capacity, coverage=error.coverage, **settings
    )
