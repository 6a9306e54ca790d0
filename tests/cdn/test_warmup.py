import subprocess
import sys

import pytest

SCRIPT = """
import gc, sys
import popray
from numba.core.dispatcher import Dispatcher
from popray.cdn.warmup import load_kernels

from popray.solving.cdn import methods
methods._LEAST_WORK_PER_ROUND = 0.0
load_kernels(contents := int(sys.argv[1]))
compile_, missed = Dispatcher.compile, set()

def spy(self, signature):
    missed.add(self.py_func.__name__)
    return compile_(self, signature)

for kernel in [one for one in gc.get_objects() if isinstance(one, Dispatcher)]:
    kernel.compile = spy.__get__(kernel)
for name in ("tight", "catalogue"):
    sizes = {'requests_per_server': 60, 'contents': contents}
    instance = popray.generate(9, family=name, bandwidth_factor=0.3, **sizes)
    popray.solve(instance, workers=1, max_subproblems=6)
popray.solve(popray.read_instance("tests/data/tiny-4"), workers=1, max_subproblems=3, bound=True)
print(sorted(missed))
"""


@pytest.mark.parametrize("contents", ["16", "30"])
def test_after_the_warm_up_a_run_compiles_nothing(contents):
    ran = subprocess.run([sys.executable, "-c", SCRIPT, contents], capture_output=True, text=True, check=True)
    assert ran.stdout.strip() == "[]"
