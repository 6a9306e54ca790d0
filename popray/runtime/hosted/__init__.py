"""A Ray session in other processes: driver → keeper → host → Ray's servers and actors.

`ray.init` takes seconds, cannot be interrupted, and changes the environment, the signal handlers
and the logging of the process that calls it, which Ray ends if a cluster's head is lost. So the host
calls it, to start a private Ray or to join a cluster, and can be killed at any moment.
"""
