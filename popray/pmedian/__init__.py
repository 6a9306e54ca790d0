"""The p-median problem: choose p of some points, so that all are as near as can be to a chosen one."""
