"""`python -m tests.faults` plants each fault in a copy of the code, and checks that a test catches it.

Only the tests nearest to a fault are run, so that it takes minutes.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[1]
# For each module and its tests: the right code, and the wrong.
FAULTS = {
    ("cdn/checker/prices.py", "cdn/checker/test_costs.py"): [
        ("max_delay_ms[request] > 1e-9", "max_delay_ms[request] >= 0"),
        ("np.where(is_last, costs.unserved_factor, 1)", "1"),
        ("_SECONDS_PER_MONTH = 2_628_000", "_SECONDS_PER_MONTH = 2_592_000"),
    ],
    ("cdn/model/costs.py", "cdn/model/test_costs.py"): [
        ("np.arange(instance.periods) - 1", "np.arange(instance.periods)"),
        ("egress[servers.serving].max()", "egress[servers.serving].min()"),
    ],
    ("replaying/tally.py", "replaying/test_bill.py"): [
        ("tariff.copy_per_gb[:, None] + tariff.egress_per_gb", "tariff.copy_per_gb[:, None]"),
    ],
    ("cdn/checker/rules.py", "cdn/checker"): [
        ("spare_mb if held.period > 0", "spare_mb if held.period > 1"),
        ("sent.period < arrival", "sent.period < arrival - 1"),
        ("received > 1 + TOLERANCE", "received > 1 + 1000 * TOLERANCE"),
    ],
    ("cdn/model/rules.py", "cdn/model/test_rules.py"): [("    ruled[1:] |= ruled[0]\n", "")],
    ("cdn/solution/merge.py", "cdn/solution cdn/subproblem"): [
        ("if not replicas_needed(content, flip.period) <= replicas <=", "if not 0 <= replicas <="),
        ("if flip.held and master.stored", "if False and master.stored"),
        ("if flip.held or scratch.searched", "if True or scratch.searched"),
        ("+ added_load[share.server, share.period]\n", "\n"),
    ],
    ("applying/applier.py", "applying/test_apply.py applying/test_nginx.py"): [
        ("if site.is_ours(path):\n                    drops", "if True:\n                    drops"),
        ("version for site in self._sites) > 1:", "version for site in self._sites) > 0:"),
        ("free[site] -= site.originals[path].size", "pass"),
        ("self._move_routes(is_final=False)", "pass"),
    ],
    ("applying/copying.py", "applying/test_apply.py"): [
        ('expected not in ("", digest.hexdigest())', "False")
    ],
    ("applying/stores.py", "applying/test_apply.py"): [("if self.links & {", "if set() & {")],
}


def is_caught(module, tests, right, wrong):
    with tempfile.TemporaryDirectory() as copy:
        for name in ("popray", "tests", "benchmarks", "instances", "docs"):
            shutil.copytree(ROOT / name, Path(copy, name))
        shutil.copy(ROOT / "pyproject.toml", copy)
        file = Path(copy, "popray", module)
        file.write_text(file.read_text().replace(right, wrong))
        command = [
            "tests/offline",
            sys.executable,
            "-m",
            "pytest",
            "-x",
            *(f"tests/{one}" for one in tests.split()),
        ]
        status = subprocess.run(
            command, cwd=copy, env=os.environ | {"PYTHONPATH": copy}, capture_output=True
        ).returncode
    print("caught" if status == 1 else "MISSED", f"in {module}: {right!r} → {wrong!r}", flush=True)
    return status == 1


if __name__ == "__main__":
    chosen = [(*place, *fault) for place in FAULTS for fault in FAULTS[place]]
    chosen = [fault for fault in chosen if any(word in str(fault) for word in sys.argv[1:] or [""])]
    with ThreadPoolExecutor(2) as pool:
        sys.exit(not all(list(pool.map(is_caught, *zip(*chosen, strict=True)))))
