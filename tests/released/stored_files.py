"""Makes one small example of each kind of file that users store, with the installed popray.

    python -m tests.released.stored_files FOLDER

Summaries record absolute paths, so make them in a neutral folder such as /srv/plans and copy that to
tests/released/COMMIT/files.
"""

import contextlib
import sys
from pathlib import Path

import popray
from popray.cli import main

EXPERIMENT_FILE = """\
format = 1
seeds = "1-2"

[instances]
stored = "instance"
generated = { servers = 5, seed = 2, periods = 4, contents = 3, requests_per_server = 4 }

[defaults]
max_subproblems = 2

[settings.ours]

[settings.paper]
preset = "paper"
iterations = 2
"""
COMMAND_LINES = [
    "generate --servers 10 --family tight --periods 6 --contents 5 --requests-per-server 8 --out instance",
    "solve instance --workers 1 --deterministic --seed 3 --r 3 --max-subproblems 4 --out run",
    "solve instance --workers 1 --shards 2 --r 3 --max-subproblems 2 --format csv --out sharded-run",
    "export run --out export",
    "pmedian points.csv -p 12 --r 3 --workers 1 --deterministic --max-subproblems 2 --out pmedian",
    "import logs log.csv --ms-price 1e-6 --egress-per-gb 0.05 --min-replicas 2 --out priced",
    "solve priced --workers 1 --max-subproblems 2 --out priced-run",
    "forecast log.csv --disk 6 --spare --horizon 2h --out forecast",
    "solve forecast --workers 1 --max-subproblems 2 --out forecast-run",
    "replay log.csv --disk 6 --warm-up 2h --policy lru,popray --workers 1 --out replay",
]


def make_files():
    Path("experiment.toml").write_text(EXPERIMENT_FILE)
    rows = [f"p{number},{number * 37 % 101},{number * number % 89}\n" for number in range(60)]
    Path("points.csv").write_text("id,x,y\n" + "".join(rows))
    requests = [
        f"{1772409600 + 90 * n},{('FRA', 'JFK', 'SYD')[n % 3]},/{n * n % 5 + n // 40}.mp4,1000000\n"
        for n in range(200)
    ]
    Path("log.csv").write_text("time,site,content,bytes\n" + "".join(requests))
    for line in COMMAND_LINES:
        assert main(line.split()) == 0, line
    popray.experiment(
        "experiment.toml", "experiment", workers=1, callback=lambda progress: progress.done >= 4
    )


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True)
    with contextlib.chdir(sys.argv[1]):
        make_files()
