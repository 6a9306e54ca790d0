"""A Ray of our own, in other processes: driver → keeper → host → Ray's servers and actors.

`ray.init` takes seconds, cannot be interrupted, and changes the environment, the signal handlers
and the logging of the process that calls it. So the host calls it, and can be killed at any moment.
"""
