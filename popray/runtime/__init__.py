"""Where subproblems run: in this process, or on Ray actors. Importing this does not import Ray."""

from popray.runtime.borrowed_pool import BorrowedPool
from popray.runtime.bundling_pool import BundlingPool
from popray.runtime.pool_factory import open_pool, session_is_open
from popray.runtime.racing_pool import RacingPool

__all__ = ["BorrowedPool", "BundlingPool", "RacingPool", "open_pool", "session_is_open"]
