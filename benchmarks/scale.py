"""Time and memory against the number of servers, and one very large catalogue.

python -m benchmarks.scale [--only NAME...] [--again] [--no-runs]
"""

import argparse
import json
import math
import sys
import tempfile
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow.parquet as pq

from benchmarks.measuring import machine, version
from benchmarks.page import table, write_section
from benchmarks.processes import ROOT, Ended, default_memory_gb, supervise

Result = dict[str, Any]

LATENCIES = {"coordinates": "coordinates", "static": "a sparse latency table"}


class Trial(NamedTuple):
    recipe: str
    solve: str = ""
    bound_seconds: float = 0.0


TRIALS = {
    f"{latency}-{servers}": Trial(
        f"--servers {servers} --latency {latency}", "", servers / 4 * (servers in (300, 3000))
    )
    for latency in LATENCIES
    for servers in (30, 100, 300, 600, 3000, 10_000)
} | {
    "catalogue": Trial(
        "--family catalogue --servers 200 --contents 50000 --periods 24 --requests-per-server 45000",
        "--time-limit 900",
        420,
    )
}


def popray(*words: object) -> tuple[Result, Ended]:
    ended = supervise(
        [sys.executable, "-m", "popray", *map(str, words), "--json"], math.inf, default_memory_gb()
    )
    if ended.status != 0:
        sys.exit(f"popray {words[0]}: {ended.failure}")
    return json.loads(ended.out), ended


def measure(name: str, trial: Trial, keep: Path | None, proof: Path) -> Result:
    with tempfile.TemporaryDirectory() as scratch:
        instance, plan = (Path(keep or scratch, name, part) for part in ("instance", "plan"))
        made, _ = popray(
            "generate", *trial.recipe.split(), "--seed=1", "--format=parquet", "--out", instance, "--force"
        )
        summary, solved = popray(
            "solve", instance, *trial.solve.split(), "--workers=2", "--seed=3", "--out", plan, "--force"
        )
        _, checked = popray("check", instance, plan)
        if trial.bound_seconds and not proof.exists():  # it stays valid, whatever the search becomes
            proof.write_text(json.dumps(popray("bound", instance, "--time-limit", trial.bound_seconds)[0]))
        return {
            "name": name,
            **made["instance"],
            **{key: summary[key] for key in ("cost", "start_cost", "subproblems", "stop", "usage")},
            "first_plan": pq.read_table(plan / "trace.parquet")["seconds"][0].as_py(),
            "seconds": solved.seconds,
            "peak_mb": solved.peak_mb,
            "check": checked.seconds,
            "bound": json.loads(proof.read_text())["bound"] if trial.bound_seconds else None,
            "machine": machine(),
            "version": version(),
        }


def row_of(result: Result) -> list[str]:
    usage, bound = result["usage"], result["bound"]
    driver, worker = usage["driver_seconds_per_subproblem"], usage["worker_seconds_per_subproblem"]
    return [
        result["name"],
        f"{result['requests']:,}",
        f"{result['first_plan']:.1f}",
        f"{result['seconds']:.1f}",
        f"{result['peak_mb']:,.0f}",
        f"{1 - result['cost'] / result['start_cost']:.2%}",
        f"{result['cost'] / bound - 1:.2%}" if bound else "",
        f"{result['subproblems']:,}",
        f"{1000 * driver:.1f} ({driver / worker:.2%})",
        f"{usage['worker_busy_share']:.0%}",
        f"{result['check']:.1f}",
    ]


def plot(results: list[Result], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter, StrMethodFormatter

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    quantities = {"seconds": "seconds until O is empty", "peak_mb": "peak memory of all processes (MB)"}
    for axes, (key, label) in zip(figure.subplots(1, 2), quantities.items(), strict=True):
        for (latency, words), style in zip(LATENCIES.items(), ("o-", "s--"), strict=True):
            series = [result for result in results if result["name"].startswith(latency)]
            axes.plot([one["servers"] for one in series], [one[key] for one in series], style, label=words)
        axes.set(xscale="log", yscale="log" if key == "seconds" else "linear", xlabel="servers", ylabel=label)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set(major_formatter=StrMethodFormatter("{x:,.0f}"), minor_formatter=NullFormatter())
        axes.set_ylim(bottom=1 if key == "seconds" else 0)
        axes.grid(alpha=0.3)
        axes.legend()
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", metavar="NAME", nargs="+", default=["*"], help="patterns such as 'static-*'")
    add("--again", action="store_true", help="repeat trials that have a saved result")
    add("--no-runs", action="store_true", help="only write the page, from the saved results")
    add("--keep", metavar="DIR", type=Path, help="keep the instances and plans there")
    add("--results", metavar="DIR", type=Path, default=ROOT / "runs/benchmarks/scale")
    add("--page", metavar="FILE", type=Path, default=ROOT / "docs/benchmarks.md")
    arguments = parser.parse_args()
    arguments.results.mkdir(parents=True, exist_ok=True)
    files = {name: arguments.results / f"{name}.json" for name in TRIALS}
    for name, file in files.items():
        wanted = any(fnmatch(name, pattern) for pattern in arguments.only) and not arguments.no_runs
        if wanted and (arguments.again or not file.exists()):
            result = measure(name, TRIALS[name], arguments.keep, file.with_suffix(".bound"))
            file.write_text(json.dumps(result))
            print(" | ".join(row_of(result)), flush=True)
    results = [json.loads(file.read_text()) for file in files.values() if file.exists()]
    machines, versions = (
        ", ".join(dict.fromkeys(one[key] for one in results)) for key in ("machine", "version")
    )
    headings = (
        "trial|request rows|first plan, s|seconds|peak MB|gain|over the bound|subproblems"
        "|driver ms per subproblem (share of the worker's time)|workers busy|`check`, s"
    )
    plot(results, arguments.page.parent / "images/time-against-size.png")
    paragraphs = [
        f"Measured on {machines}, with popray {versions}.",
        table(headings.split("|"), map(row_of, results)),
        "![Time and memory against size](images/time-against-size.png)",
    ]
    write_section(arguments.page, "scale", paragraphs)


if __name__ == "__main__":
    main()
