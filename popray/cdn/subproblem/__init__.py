"""A neighbourhood of servers, cut out of the master with all that a worker needs."""
