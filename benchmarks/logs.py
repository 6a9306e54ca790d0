"""Times `popray import logs` on synthetic logs of each format, at a quarter of --lines and at --lines.

    python -m benchmarks.logs [--lines N] [--formats NAME ...] [--compress gz|zst] [--distinct]

Each log is written to the temporary folder, which needs 5 GB free, and is removed afterwards.
Exits with 1 if a target is missed, or if the import's totals differ from the log's.
"""

import argparse
import json
import math
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.processes import supervise
from benchmarks.synthetic_logs import FORMATS, LOG_FORMATS, requests, write_log

_MAX_SECONDS_PER_LINE = 60 / 10_000_000
_MAX_MIB = 1024
_MAX_RATIO, _COMPARED_WITH = 1.5, {"custom": "combined", "nested": "cloudflare"}
_MAX_GROWTH = 4 * 1.25  # the time ratio allowed for four times as many lines
# Peak memory is the kernel's VmHWM, which misses no brief peak. ru_maxrss would include the parent's peak.
_COMMAND = """\
import re, sys
from popray.cli import main
status = main(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], file=sys.stderr)
sys.exit(status)"""


def measure(format: str, lines: int, arguments: argparse.Namespace) -> tuple[float, float, float]:
    """Return the file's size in MB, and the import's seconds and peak MiB."""
    expected = {"requests": 0, "bytes": 0}

    def counted() -> Iterator[pa.Table]:
        for table in requests(lines, 1_000_000, 40, day=0, distinct=arguments.distinct):
            demand = table.filter((pc.field("method") == "GET") & (pc.field("status") < 300))
            expected["requests"] += len(demand)
            expected["bytes"] += pc.sum(demand["bytes"]).as_py()
            yield table

    with tempfile.TemporaryDirectory() as scratch:
        log = Path(scratch, "FRA.log" + (f".{arguments.compress}" if arguments.compress else ""))
        write_log(log, format, counted())
        command_line = ["import", "logs", str(log), f"--out={scratch}/out", "--json"]
        command_line += [f"--log-format={LOG_FORMATS[format]}"] if format in LOG_FORMATS else []
        ended = supervise([sys.executable, "-c", _COMMAND, *command_line], 600, math.inf)
        if ended.status != 0:
            sys.exit(f"{format}: {ended.err}")
        found = json.loads(ended.out)["read"]["demand"]
        if any(found[what] != total for what, total in expected.items()):
            sys.exit(f"{format}: the import found {found}, but the log has {expected}")
        return log.stat().st_size / 1e6, ended.seconds, int(ended.err.split()[-1]) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--lines", type=int, default=10_000_000, help="default: 10,000,000")
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=FORMATS, help="default: all")
    parser.add_argument("--compress", choices=("gz", "zst"), help="default: plain text")
    parser.add_argument("--distinct", action="store_true", help="request a different content on every line")
    arguments = parser.parse_args()
    print("| format | file, MB | a quarter, s | all, s | growth | peak, MiB | targets |\n" + "|---" * 7 + "|")
    verdicts, times = [], {}
    for format in arguments.formats:
        quarter_seconds = measure(format, arguments.lines // 4, arguments)[1]
        size, seconds, peak = measure(format, arguments.lines, arguments)
        growth = seconds / quarter_seconds
        met = (
            seconds <= _MAX_SECONDS_PER_LINE * arguments.lines and peak <= _MAX_MIB and growth <= _MAX_GROWTH
        )
        figures = f"{size:,.0f} | {quarter_seconds:.1f} | {seconds:.1f} | {growth:.1f}× | {peak:,.0f}"
        print(f"| {format} | {figures} | {'met' if met else 'missed'} |", flush=True)
        verdicts.append(met)
        times[format] = seconds
    for format, other in _COMPARED_WITH.items():
        if {format, other} <= times.keys():
            ratio = times[format] / times[other]
            verdicts.append(ratio <= _MAX_RATIO)
            print(f"{format} takes {ratio:.2f}× the time of {other}: {'met' if verdicts[-1] else 'missed'}")
    sys.exit(0 if all(verdicts) else 1)


if __name__ == "__main__":
    main()
