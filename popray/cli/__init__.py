"""The `popray` command: thin commands over the library."""

import gc
import time


def main(argv: list[str] | None = None) -> int:
    """Run one command and return its exit status.

    Without `argv`, popray is the main program, and permanently takes over standard output and Ctrl-C. With
    `argv`, both are restored on return.
    """
    began = time.monotonic()  # a time limit counts from here, imports included
    if argv is None:  # collect less often: numba's modules hold a great many objects to traverse
        gc.set_threshold(50_000)
    try:
        from popray.cli.dispatch import dispatch

        return dispatch(argv, began)
    except KeyboardInterrupt:  # too early for dispatch's own handler
        return 130
    finally:
        if argv is None:
            gc.freeze()  # else the collector traverses them all again at exit
