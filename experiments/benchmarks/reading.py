"""Time and peak memory of `read_series` as files grow. Each reading has a process of its own.

Run: python experiments/benchmarks/reading.py [ROWS ...]
"""

import datetime as dt
import json
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

DAYS = [dt.date(2020, 1, 1) + dt.timedelta(i) for i in range(1000)]
READ = """
import json, resource, sys, time
import epijax as ej
read_series, start = ej.read_series, time.perf_counter()
read_series(sys.argv[1], **json.loads(sys.argv[2]))
seconds = time.perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(seconds, peak / (1e6 if sys.platform == "darwin" else 1e3))
"""


def long_table(rows: int, rng: random.Random) -> Iterator[str]:
    yield "date,region,code,cases,deaths,rate\n"
    for i in range(rows):
        region, day = divmod(i, len(DAYS))
        cases = rng.randrange(5000)
        labels = f"{DAYS[day]:%d/%m/%Y},Region {region},{region:04}"
        yield f"{labels},{cases},{cases // 50},{cases / 7:.2f}\n"


def line_list(rows: int, rng: random.Random) -> Iterator[str]:
    yield "id,reported,age,sex\n"
    for i in range(rows):
        clock = f"{rng.randrange(24):02}:{rng.randrange(60):02}:{rng.randrange(60):02}"
        yield f"{i},{rng.choice(DAYS)}T{clock},{rng.randrange(100)},{rng.choice('MF')}\n"


CASES = (
    ("long, one region", long_table, {"value": "cases", "where": {"region": "Region 0"}}),
    ("long, regions summed", long_table, {"value": "cases", "sum": True}),
    ("line list, timestamps", line_list, {"count": True}),
)


def main() -> None:
    print(f"{'shape':24}{'rows':>10}{'file MB':>10}{'seconds':>10}{'peak MB':>10}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cases.csv")
        for label, lines, options in CASES:
            for rows in map(int, sys.argv[1:] or (100_000, 1_000_000)):
                with path.open("w") as stream:
                    stream.writelines(lines(rows, random.Random(0)))
                command = [sys.executable, "-c", READ, str(path), json.dumps(options)]
                printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
                seconds, peak = map(float, printed.stdout.split())
                size = path.stat().st_size / 1e6
                print(f"{label:24}{rows:10,}{size:10.1f}{seconds:10.2f}{peak:10.0f}", flush=True)


if __name__ == "__main__":
    main()
