"""The `popray` command: thin commands over the library."""

import gc
import time


def main(argv: list[str] | None = None) -> int:
    """Run one command and return its exit status.

    Without `argv`, popray is the program and takes over the process's standard output and Ctrl-C for good.
    With it, both are left as they were found.
    """
    began = time.monotonic()  # a time limit counts from here, imports included
    if argv is None:  # numba's modules hold a great many objects, which the collector would keep walking
        gc.set_threshold(50_000)
    try:
        from popray.cli.dispatch import dispatch

        return dispatch(argv, began)
    except KeyboardInterrupt:  # too early for dispatch's own handler
        return 130
    finally:
        if argv is None:
            gc.freeze()  # or it walks them all again as the process ends
