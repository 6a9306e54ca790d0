"""Runs popray's commands as Ray jobs, using only the head's HTTP API.

The client never imports Ray, so its versions of Ray and Python need not match the cluster's.
"""
