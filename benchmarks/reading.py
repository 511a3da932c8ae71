"""Time and peak memory to read large farm files, beside a bare pass of Python's csv module.

    python -m benchmarks.reading [--release]

Each file has synthetic 5-minute rows and is read in a fresh process, so the memory includes the
interpreter and NumPy. Times are CPU seconds. The exit status is 1 if a million rows take more than
10 s or 500 MB. With --release, `windmesh check` is also timed on them, as a ratio to the last
release's.

It also times what a running farm does: reading again after one more row or forecast run. The exit
status is 1 if a row added to ten years takes a tenth of the time of the whole, or if a change
further up is missed.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import csv
import gzip
import io
import multiprocessing
import random
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from benchmarks.release import release_environment
from windmesh.readings import limits
from windmesh.readings.combine.farm import examine, read_readings
from windmesh.readings.combine.gather import ReadingsCache
from windmesh.readings.errors import ReadingsError
from windmesh.readings.source import Source

MILLION = 1_000_000
TARGET_SECONDS, TARGET_MB = 10, 500
TEN_YEARS, TARGET_SHARE = 3650 * 288, 0.1
REPEATS = 5


def rows(count):
    start, rng = datetime(2014, 1, 1, tzinfo=UTC), random.Random(0)
    for i in range(count):
        yield start + timedelta(minutes=5 * i), rng.uniform(0, 100), rng.uniform(0, 100)


def write_plain(path, count):
    with path.open("w") as file:
        file.write("timestamp,actual_mw,forecast_mw\n")
        file.writelines(f"{t:%Y-%m-%dT%H:%M:%SZ},{a:.3f},{f:.3f}\n" for t, a, f in rows(count))


def write_local(path, count):
    """Local time in two columns, kW, decimal commas and three columns that aren't needed."""
    zone = ZoneInfo("Europe/Berlin")
    with path.open("w", encoding="cp1252", newline="\r\n") as file:
        file.write("Datum;Zeit;Leistung kW;Prognose kW;Wind m/s;Richtung °;Status\n")
        for t, a, f in rows(count):
            numbers = f"{a * 1000:.1f};{f * 1000:.1f};{a / 8:.2f};{f * 3.6:.0f}".replace(".", ",")
            file.write(f"{t.astimezone(zone):%d.%m.%Y;%H:%M};{numbers};Betrieb\n")


def write_workbook(path, count):
    """openpyxl takes minutes for a million rows, so it makes the frame and the rows are added."""
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Time (UTC)", "actual_mw", "forecast_mw"])
    book.active.append([datetime(2014, 1, 1)])  # defines style 1 as a date
    book.save(frame := io.BytesIO())
    sheet_name = "xl/worksheets/sheet1.xml"
    with (
        zipfile.ZipFile(frame) as parts,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed,
    ):
        for name in set(parts.namelist()) - {sheet_name}:
            packed.writestr(name, parts.read(name))
        with io.TextIOWrapper(packed.open(sheet_name, "w"), "utf-8") as sheet:
            sheet.write(parts.read(sheet_name).decode().split('<row r="2"')[0])
            sheet.writelines(
                f'<row r="{n}"><c r="A{n}" s="1"><v>{t.timestamp() / 86400 + 25569!r}</v></c>'
                f'<c r="B{n}"><v>{a:.3f}</v></c><c r="C{n}"><v>{f:.3f}</v></c></row>'
                for n, (t, a, f) in enumerate(rows(count), 2)
            )
            sheet.write("</sheetData></worksheet>")


def write_gzip(path, count):
    write_plain(plain := path.with_suffix(""), count)
    path.write_bytes(gzip.compress(plain.read_bytes(), 1))


def write_turbines(path, count):
    """Ten turbines, with a row for each."""
    with path.open("w") as file:
        file.write("timestamp,turbine,actual_mw,forecast_mw\n")
        for t, a, f in rows(count // 10):
            time = f"{t:%Y-%m-%dT%H:%M:%SZ}"
            file.writelines(
                f"{time},T{n},{a * n / 55:.3f},{f * n / 55:.3f}\n" for n in range(1, 11)
            )


def read(path):
    started = time.process_time()
    settings = {"local": {"timezone": "Europe/Berlin"}, "turbines": {"sum_over": "turbine"}}
    source = Source(path, stamp="start", **settings.get(path.stem, {}))
    count = read_readings([source], capacity_mw=100).report.rows * (
        10 if "turb" in path.stem else 1
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return count, time.process_time() - started, peak * (1 if sys.platform == "darwin" else 1024)


def bare_pass(path):
    started = time.process_time()
    with path.open(encoding="cp1252", newline="") as file:
        for _ in csv.reader(file, delimiter=";" if path.stem == "local" else ","):
            pass
    return time.process_time() - started


def read_afresh(path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(read, path).result()


def check_seconds(path, environment=None):
    """Through the command, since the modules' paths differ between releases."""
    options = ["--stamp", "start", "--capacity", "100"]
    if path.stem == "local":
        options += ["--timezone", "Europe/Berlin"]
    line = [sys.executable, "-m", "windmesh_cli", "check", path, *options]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(line, env=environment, capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def measure(path, write, count, release=None):
    with ProcessPoolExecutor(1) as pool:  # a new process would count this one's peak as its own
        pool.submit(write, path, count).result()
    found, seconds, peak = read_afresh(path)
    if found != count:
        sys.exit(f"{path.name}: read {found:,} of {count:,} rows")
    ratio = f"{seconds / bare_pass(path):5.1f} x csv" if path.suffix == ".csv" else ""
    if release:
        ratios = [check_seconds(path) / check_seconds(path, release) for _ in range(3)]
        ratio += f"  {statistics.median(ratios):.2f} x the release's time"
    print(f"{path.name:<14}{count:>10,} rows {seconds:7.2f} s {peak / 1e6:5.0f} MB  {ratio}")
    return count < MILLION or (seconds < TARGET_SECONDS and peak < TARGET_MB * 1e6)


def timed(path, cache=None, step=3600):
    started = time.process_time()
    source = Source(path, issued="file" if path.is_dir() else None)
    readings = examine([source], capacity_mw=100, step_seconds=step, cache=cache)
    return time.process_time() - started, readings


def show_again(name, whole, again):
    share = statistics.median(again) / whole
    print(f"{name:<32}{whole:7.2f} s, then {statistics.median(again):.2f} s: {share:.3f} of it")
    return share


def time_appending(path):
    write_plain(path, TEN_YEARS + REPEATS)
    history, *added = path.read_bytes().rstrip().rsplit(b"\n", REPEATS)
    path.write_bytes(history + b"\n")
    whole, again, cache = min(timed(path)[0] for _ in range(2)), [], ReadingsCache()
    timed(path, cache)
    for number, line in enumerate(added, 1):
        with path.open("ab") as file:
            file.write(line + b"\n")
        seconds, readings = timed(path, cache)
        again.append(seconds)
        if readings.report.rows != TEN_YEARS + number:
            sys.exit("an appended row was missed")
    share = show_again("a row added to ten years", whole, again)
    data = bytearray(path.read_bytes())
    data[data.index(b".", len(data) // 2) + 1] ^= 1  # one digit, so the size stays
    path.write_bytes(data)
    changed, fresh = timed(path, cache)[1].series.power, timed(path)[1].series.power
    is_noticed = (changed != readings.series.power).any() and (changed == fresh).all()
    print(f"a digit changed five years up is {'noticed' if is_noticed else 'MISSED'}")
    return share < TARGET_SHARE and is_noticed


def time_runs(folder):
    """A year of hourly runs of 48 hours in 15-minute steps, as one table and as a file for each."""
    start, rng = datetime(2024, 1, 1, tzinfo=UTC), random.Random(0)
    times = [f"{start + timedelta(minutes=15 * i):%Y-%m-%dT%H:%MZ}" for i in range(4 * 8900)]
    table, files = folder / "runs.csv", folder / "runs"
    table.write_text("issued,timestamp,forecast_mw\n")
    files.mkdir()

    def issue(hour):
        issued, ahead = times[4 * hour], times[4 * hour + 4 :][:192]
        lines = [f"{period},{rng.uniform(0, 100):.2f}\n" for period in ahead]
        name = f"{issued.replace(':', '')}.csv"
        (files / name).write_text("timestamp,forecast_mw\n" + "".join(lines))
        with table.open("a") as file:
            file.writelines(f"{issued},{line}" for line in lines)

    for hour in range(8760):
        issue(hour)
    caches = {table: ReadingsCache(), files: ReadingsCache()}
    seconds = {path: [] for path in caches}
    for hour in range(8760, 8760 + REPEATS):
        for path, cache in caches.items():
            taken, readings = timed(path, cache, 900)
            seconds[path].append(taken)
            if len(readings.runs) != hour * 192:
                sys.exit(f"{path.name}: a run was missed")
        issue(hour)
    for name, (whole, *again) in zip(("one table", "8,760 files"), seconds.values(), strict=True):
        show_again(f"a run added to {name}", whole, again)


def time_refusals(folder):
    with (folder / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    (folder / "long.csv").write_bytes(b"1,2\n" * (limits.MAX_ROWS + 1))
    with (
        zipfile.ZipFile(folder / "packed.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("xl/worksheets/sheet1.xml", "w") as sheet,
    ):
        for _ in range(limits.MAX_BYTES // MILLION + 1):
            sheet.write(b" " * MILLION)
    with zipfile.ZipFile(
        folder / "packed.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.write(folder / "huge.csv", "huge.csv")
    (folder / "packed.gz").write_bytes(gzip.compress(bytes(10 * MILLION)) * 1000)
    for name in ("huge.csv", "long.csv", "packed.xlsx", "packed.zip", "packed.gz"):
        started = time.process_time()
        try:
            read(folder / name)
        except ReadingsError as error:
            print(
                f"refused in {time.process_time() - started:.3f} s: {str(error).split(', and')[0]}"
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--release", action="store_true")
    environment = release_environment() if parser.parse_args().release else nullcontext()
    cases = [("plain.csv", write_plain, count) for count in (8_760, 100_000, MILLION)]
    cases += [("local.csv", write_local, MILLION), ("sheet.xlsx", write_workbook, MILLION)]
    with tempfile.TemporaryDirectory() as folder, environment as release:
        met = [measure(Path(folder, name), write, count, release) for name, write, count in cases]
        met.append(measure(Path(folder, "plain.csv.gz"), write_gzip, MILLION))
        met.append(measure(Path(folder, "turbines.csv"), write_turbines, MILLION))
        met.append(time_appending(Path(folder, "growing.csv")))
        time_runs(Path(folder))
        time_refusals(Path(folder))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
