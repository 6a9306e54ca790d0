"""`python -m popray` is the `popray` command."""

import sys

from popray.cli import main

if __name__ == "__main__":
    sys.exit(main())
