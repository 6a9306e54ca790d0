"""Where subproblems run: in this process, or on Ray actors. Importing this does not import Ray."""

from popray.runtime.bundling_pool import BundlingPool
from popray.runtime.pool_factory import open_pool, session_is_open

__all__ = ["BundlingPool", "open_pool", "session_is_open"]
