"""windmesh against a histogram and a fixed reserve, as `evaluate --gate` gives it for each set.

python -m benchmarks.gate [--gate 08:00] [--train-days 30] [--block 4h] SET...
"""

import argparse
import time
from pathlib import Path

from windmesh.base.durations import parse_duration
from windmesh.data.detailed import DetailedSeries
from windmesh.readings.sets import read_set
from windmesh.scoring.gate import REACH_SECONDS, Gate
from windmesh.scoring.rolling import rolling_backtest


def saving(comparison, name):
    """In % of what the matched baseline holds, both sides together, with its interval."""
    whole = sum(comparison.matched_mw(name, side) for side in ("up", "down")) / 100
    saved = comparison.method(name).saving_mw
    return f"{saved.value / whole:z.0f} ({saved.low / whole:z.0f} to {saved.high / whole:z.0f})"


def ran_out(comparison, name):
    method = comparison.method(name)
    return f"{100 * method.up.ran_out.value:.1f}, {100 * method.down.ran_out.value:.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", type=Path)
    parser.add_argument("--gate", default="08:00")
    parser.add_argument("--train-days", type=int, default=30)
    parser.add_argument("--block", type=parse_duration, default=0)
    options = parser.parse_args()
    gate = Gate(options.gate, block_seconds=int(options.block))
    print("set | ran out: windmesh | histogram | saved: gate | on fixed | 4 h | 1 h | CPU s")
    for folder in options.sets:
        farms, started = read_set(folder), time.process_time()
        series = DetailedSeries.from_runs(farms.total(), farms.total_runs(), REACH_SECONDS)
        found = rolling_backtest(series, farms.capacity_mw, options.train_days, gate=gate)
        cells = [ran_out(found.at_gate, name) for name in ("windmesh", "by_forecast")]
        cells += [saving(found.at_gate, name) for name in ("by_forecast", "fixed")]
        cells += [saving(lead, "by_forecast") for lead in reversed(found.comparisons)]
        print(folder.name, *cells, f"{time.process_time() - started:.1f}", sep=" | ", flush=True)


if __name__ == "__main__":
    main()
