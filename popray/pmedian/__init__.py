"""The p-median problem: choose p points to minimise the weighted distance from each point to the nearest."""
