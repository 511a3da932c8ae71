"""A private sum with MPyC, one party for each farm, on loopback with no TLS.

    mpyc_sum.py WATTS.npy -M10 -B PORT --no-log --no-prss

WATTS has a row for each party. It prints the median seconds for one sum, once all are connected.
MPyC gets its fastest set-up: whole arrays, a field just large enough, no pseudorandom sharing,
and one party that opens the total and passes it on. Its default threshold stands four colluders.
"""

import statistics
import sys
import time

import numpy as np
from mpyc.runtime import mpc

ROUNDS = 5


async def main():
    watts = np.load(sys.argv[1])
    field = mpc.SecFld(min_order=4 * int(abs(watts).sum(axis=0).max()), signed=True)
    await mpc.start()
    seconds = []
    for _ in range(ROUNDS):
        await mpc.transfer(0)  # all start together
        started = time.perf_counter()
        first, *others = mpc.input(field.array(watts[mpc.pid]))
        total = await mpc.output(sum(others, first), receivers=0)
        total = await mpc.transfer(
            total if mpc.pid else total.signed_().astype(np.int64), senders=0
        )
        seconds.append(time.perf_counter() - started)
    await mpc.shutdown()
    assert np.array_equal(total, watts.sum(axis=0))
    print(statistics.median(seconds))


mpc.run(main())
