"""Runs a plan's trials on several cores, in fresh processes that never outlive this one."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool

from windmesh.base.errors import WindmeshError
from windmesh.studies.plan import Plan
from windmesh.studies.trial import Run, Trial, run_trial
from windmesh_cli.processes.signals import ctrl_c_held_back


def run_trials(plan: Plan, jobs: int) -> Generator[tuple[Trial, Run], None, None]:
    """Each trial with its run, as they finish. Closing the iterator ends the processes."""
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _tether)
    try:
        with ctrl_c_held_back():  # it is for this process only, even while the children start
            trials = {
                pool.submit(run_trial, plan.cluster, plan.readings, trial): trial
                for trial in plan.trials()
            }
        for future in as_completed(trials):
            yield trials[future], future.result()
    except BrokenProcessPool:
        raise WindmeshError(
            "a worker process was killed, perhaps for lack of memory. Try a lower --jobs."
        ) from None
    finally:
        for child in set(multiprocessing.active_children()) - others:
            child.kill()
        pool.shutdown()


def _tether() -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # for a system with no signal masks
    threading.Thread(target=end_with_parent, daemon=True).start()
