"""Where jobs run: in this process, or on Ray actors. Importing this does not import Ray."""

from popray.workers.opening import is_cluster, open_pool, session_is_open

__all__ = ["is_cluster", "open_pool", "session_is_open"]
