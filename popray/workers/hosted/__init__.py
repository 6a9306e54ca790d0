"""A Ray session in separate processes: driver → supervisor → host → Ray's servers and actors.

`ray.init` takes seconds and cannot be interrupted. It changes the environment, signal handlers and logging of
the calling process, and Ray ends that process if a cluster's head is lost. So a child process, the *host*,
calls it, to start a private Ray or to connect to a cluster. The host can be killed at any moment.
"""
