"""popray's commands as jobs on a Ray cluster, through the head's HTTP interface alone.

The client never imports Ray, so its versions of Ray and Python need not be the cluster's.
"""
