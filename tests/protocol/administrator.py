"""Who changes the fleet in a fault schedule: by rosters, at awkward moments, or by a restart."""

from dataclasses import replace
from functools import partial

from tests.protocol import fleets
from tests.protocol.audit import fleet_at, require
from windmesh.cluster.file import cluster_text
from windmesh.cluster.fleet import Cluster
from windmesh.simulation.network import Network


class Restarter:
    """Hands out each new cluster file between fits, and has everyone restart."""

    def __init__(self, story, whole, settings, **options):
        """`whole` has a last farm that may join later."""
        self.story, self.settings, self.sites = story, settings, whole.sites[:-1]
        self.network = self.make_network(whole, **options)

    def make_network(self, whole, **options):
        network = Network(whole, {}, **options)
        network.cluster = Cluster.of(self.sites, **self.settings)
        return network

    def change_fleet(self, sites):
        self.sites = fleets.change_fleet(self.network, sites).cluster.sites

    def expose(self, sites):
        """Owners who copy in a file themselves have agreed to it, so only rosters are tried."""

    def start(self, name):
        """A server won't start from a cluster file that no longer names it."""
        if name in self.network.cluster.members:
            self.network.start(name)

    def faults(self):
        """What it does during the next fit."""
        return []

    def finish(self):
        """Do what was left undone, now that everyone is back."""

    def is_done(self):
        return True

    def check(self, sender):
        """What must hold of a member that sends a message."""

    def check_fleet(self, offer):
        """What must hold of a farm that releases a value."""


class Publisher(Restarter):
    """Publishes each change while a fit runs, often in a partition. Farms that left run on."""

    def make_network(self, whole, **options):
        self.unpublished, self.revoked, self.holdout, self.trap = False, set(), None, None
        network = Network(self.text(), {}, **options).use_rosters()
        network.equip(whole.farms[-1])
        self.first_fleet, self.accepters = network.cluster, set()
        return network

    def text(self):
        cluster = Cluster.of(self.trap or self.sites, **self.settings)
        addresses = {name: f"{name}.invalid:7400" for name in cluster.members}
        return cluster_text(replace(cluster, addresses=addresses))

    def change_fleet(self, sites):
        self.sites, self.unpublished = tuple(sorted(sites, key=lambda site: site.name)), True

    def expose(self, sites):
        """It stands until the next calm, and no owner accepts it."""
        self.trap, self.unpublished = sites, True

    def start(self, name):
        self.network.start(name)

    def faults(self):
        random = self.story.random
        chosen = [random.choice([self.publish, self.publish_in_partition])] * self.unpublished
        if random.random() < 0.3:
            chosen.append(random.choice([self.revoke, self.ask_to_settle]))
        return chosen

    def entrance(self):
        """A member that is up, and that the others will go on talking to."""
        staying = {site.name for site in self.sites} | {"dcc", "coordinator"}
        live = sorted(staying.intersection(self.network.machines) - self.revoked)
        return self.story.random.choice(live) if live else None

    def publish(self):
        if via := self.entrance():
            newcomers = {site.name for site in self.trap or self.sites}.difference(
                self.network.files
            )
            self.story.seen["roster in a fit"] += bool(self.network.machines[via].gossip.pending)
            self.network.publish(self.text(), via)
            self.unpublished = False
            for name in newcomers:
                self.network.start(name)
            staying = self.network.cluster.farms
            leaving = [s.name for s in self.first_fleet.sites if s not in self.sites]
            for farm in self.story.random.choice([(), leaving, staying]):
                self.network.after(1, partial(self.accept, farm))

    def publish_in_partition(self):
        self.story.partition()
        self.publish()

    def revoke(self):
        self.revoked.add(name := self.story.random.choice(self.network.cluster.members))
        if via := self.entrance():
            self.network.revoke(name, via)

    def ask_to_settle(self):
        """All owners but one accept soon."""
        if not self.settings["settle_seconds"]:
            self.settings["settle_seconds"], self.unpublished = 10, True
            self.earlier = set(self.network.files)
            first, *others = self.network.cluster.farms
            self.holdout = first
            self.publish()
            for farm in others:
                self.network.after(1, partial(self.accept, farm))

    def accept(self, farm):
        """No owner accepts a roster that would expose a farm."""
        keeper = self.network.keepers.get(farm)
        if (
            keeper
            and keeper.state.newest == self.network.roster
            and not self.trap
            and farm != self.holdout
        ):
            self.accepters.add(farm)
            self.network.accept(farm)

    def finish(self):
        network = self.network
        for name in sorted(self.revoked):
            network.renew(name)
        self.revoked, self.holdout = set(), None
        if self.unpublished or self.trap:
            self.trap = None
            self.publish()

    def is_done(self):
        """Owners accept what has reached them, and stop the farms that have left."""
        network = self.network
        keepers = [network.keepers[name] for name in network.cluster.members]
        for name, keeper in list(network.keepers.items()):
            if keeper.state.pending and name not in keeper.state.accepted:
                self.accept(name)
        if any(keeper.cluster != network.cluster for keeper in keepers):
            return False
        for name in sorted(network.machines.keys() - network.cluster.members):
            network.crash(name)
        return True

    def check(self, sender):
        if self.holdout and sender in self.earlier and sender in self.network.machines:
            cluster = self.network.machines[sender].context.cluster
            serves = any(site.name == self.holdout and not site.end for site in cluster.sites)
            require(not (serves and cluster.settle_seconds), "settle_after without acceptance")

    def check_fleet(self, offer):
        """A farm leaves, or is rated lower, only once it or all who stay have accepted."""
        if offer.farm not in self.first_fleet.farms:
            return  # a newcomer's owner has agreed to the file that it started with
        clusters = self.first_fleet, offer.timing.cluster
        before, now = (fleet_at(cluster, int(offer.timing.clock)) for cluster in clusters)
        for farm in (farm for farm, mw in before.items() if now.get(farm, 0) < mw):
            others = (before.keys() & now.keys()) - {farm}
            is_outvoted = others <= self.accepters
            require(farm in self.accepters or is_outvoted, "the fleet shrank unaccepted")
