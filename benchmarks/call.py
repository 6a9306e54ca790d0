"""`python -m benchmarks.call MODULE FUNCTION ARGUMENTS` prints what the function returns, as JSON."""

import json
import sys
from contextlib import redirect_stdout
from importlib import import_module

if __name__ == "__main__":
    module, function, arguments = sys.argv[1:]
    with redirect_stdout(sys.stderr):
        figures = getattr(import_module(module), function)(*json.loads(arguments))
    print(json.dumps(figures))
