"""A shortage that can be worked out by hand. With periods of 8 s, a Mbps is a MB a period."""

import popray


def overloaded(site="town", hub="hub", hub_mbps=10):
    """In the last period, one client at the hub and three at a site 10 ms away each want 10 MB.

    The hub can serve one. Left unserved, a far client costs 2 × 100 × 10 and the near one 2 × 100, so it
    serves a far one, for 10. Each further Mbps serves a tenth of another, and saves (2000 − 10) / 10 = 199.
    """
    return popray.make_instance(
        periods=3,
        period_seconds=8,
        servers={"server": [hub, site], "disk_mb": [100, 0], "bandwidth_mbps": [hub_mbps, 0]},
        contents={"content": ["film"], "size_mb": [10], "origin": [hub]},
        requests={
            "content": ["film", "film"],
            "site": [hub, site],
            "period": [2, 2],
            "max_rate_mbps": [10, 10],
            "count": [1, 3],
        },
        latency={"source": [hub], "target": [site], "rtt_ms": [10]},
    )
