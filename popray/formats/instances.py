"""An import path that release 0.1.0 documented. New code imports these names from `popray`."""

from popray.io.instance.files import make_instance, read_instance, write_instance

__all__ = ["make_instance", "read_instance", "write_instance"]
