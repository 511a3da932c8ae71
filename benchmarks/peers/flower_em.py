"""EM iterations on Flower: one server, a client for each farm, on loopback with no TLS.

    flower_em.py TOTALS.npy CAPACITY_MW CLIENTS PORT

It prints the median seconds per iteration. The arithmetic is windmesh's own, and Flower gets its
fastest set-up: raw bytes, the M-step once at the server, no evaluation and no logging.
"""

import logging
import os
import statistics
import subprocess
import sys
import time

os.environ |= {"FLWR_TELEMETRY_ENABLED": "0", "FLWR_DISABLE_UPDATE_CHECK": "1"}

import numpy as np
from flwr.client import Client, start_client
from flwr.common import Code, FitRes, Parameters, Status
from flwr.server import ServerConfig, start_server
from flwr.server.strategy import FedAvg

from windmesh.estimation.em import Share, maximise
from windmesh.estimation.problem import FitSettings, define_problem
from windmesh.model.mixture import Columns

ROUNDS, WARM_UP = 300, 20


def pack(columns):
    return Parameters([np.array(columns).tobytes()], "raw")


class Farm(Client):
    def __init__(self, share):
        self.share = share

    def fit(self, ins):
        mixture = Columns(*np.frombuffer(ins.parameters.tensors[0]).reshape(6, -1))
        moments = Parameters([self.share.e_step(mixture).moments.tobytes()], "raw")
        return FitRes(Status(Code.OK, ""), moments, self.share.rows, {})


class ExpectationMaximisation(FedAvg):
    def __init__(self, problem, clients):
        super().__init__(
            fraction_evaluate=0,
            min_fit_clients=clients,
            min_available_clients=clients,
            initial_parameters=pack(problem.prior.mode().columns()),
        )
        self.problem, self.times = problem, []

    def aggregate_fit(self, server_round, results, failures):
        assert not failures
        moments = sum(np.frombuffer(result.parameters.tensors[0]) for _, result in results)
        self.times.append(time.perf_counter())
        return pack(maximise(self.problem.prior, moments.reshape(-1, 6), self.problem.samples)), {}


def main(path, capacity, clients, port, index=None):
    logging.disable(logging.CRITICAL)
    power, address = np.load(path), f"127.0.0.1:{port}"
    if index is not None:
        farm = Farm(Share(power, float(capacity), int(index), int(clients)))
        start_client(server_address=address, client=farm, insecure=True, max_wait_time=60)
        return
    farms = [subprocess.Popen([sys.executable, *sys.argv, str(i)]) for i in range(int(clients))]
    try:
        strategy = ExpectationMaximisation(
            define_problem(power, float(capacity), FitSettings()), len(farms)
        )
        start_server(server_address=address, config=ServerConfig(ROUNDS), strategy=strategy)
    finally:
        for farm in farms:
            farm.kill()
            farm.wait()
    print(statistics.median(np.diff(strategy.times[WARM_UP:])))


if __name__ == "__main__":
    main(*sys.argv[1:])
