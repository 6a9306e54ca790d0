"""Writes instances/cloud-12: a week of made-up video demand in twelve cloud regions."""

import numpy as np

import popray
from popray.cdn.model.instance import Instance

# Latitude, longitude; dollars a GB for egress, a copy and a month's storage; share of the audience.
REGIONS = {
    "virginia": (38.9, -77.4, 0.085, 0.02, 0.023, 20),
    "oregon": (45.8, -119.7, 0.085, 0.02, 0.023, 11),
    "montreal": (45.5, -73.6, 0.09, 0.02, 0.025, 4),
    "dublin": (53.3, -6.3, 0.087, 0.02, 0.023, 7),
    "frankfurt": (50.1, 8.7, 0.09, 0.02, 0.0245, 15),
    "stockholm": (59.3, 18.1, 0.095, 0.02, 0.023, 4),
    "mumbai": (19.1, 72.9, 0.109, 0.086, 0.025, 9),
    "singapore": (1.4, 103.8, 0.12, 0.09, 0.025, 7),
    "tokyo": (35.7, 139.7, 0.114, 0.09, 0.025, 9),
    "sydney": (-33.9, 151.2, 0.114, 0.098, 0.025, 4),
    "sao-paulo": (-23.5, -46.6, 0.12, 0.138, 0.04, 8),
    "cape-town": (-33.9, 18.4, 0.12, 0.15, 0.0274, 2),
}
TITLES, DAYS, VIEWS_A_DAY = 24, 7, 1500


def cloud_instance() -> Instance:
    """Period 0 has no demand: it is the day on which the regions are filled."""
    rng, names = np.random.default_rng(0), np.array(list(REGIONS))
    latitude, longitude, egress, copy, storage, audience = np.array(list(REGIONS.values())).T
    titles = np.array([f"t{number + 1}" for number in range(TITLES)])
    popularity = np.arange(1, TITLES + 1) ** -1.9
    views = VIEWS_A_DAY * np.outer(popularity / popularity.sum(), audience / audience.sum())
    count = rng.poisson(views, (DAYS, *views.shape))
    day, title, site = np.nonzero(count)
    return popray.make_instance(
        periods=DAYS + 1,
        period_seconds=86_400,
        costs={"delay": 0.001, "miss": 0, "late_per_ms": 0},
        servers={
            "server": names,
            "disk_mb": np.full(len(names), 100_000),
            "bandwidth_mbps": np.full(len(names), 1000),
            "copy_price": (copy / 1000).round(9),
            "storage_per_gb_month": storage,
            "egress_per_gb": egress,
            "latitude": latitude,
            "longitude": longitude,
        },
        contents={
            "content": titles,
            "size_mb": rng.integers(8, 40, TITLES) * 100,
            "origin": ["virginia"] * TITLES,
            "keep_origin": [True] * TITLES,
            "min_replicas": [2] * TITLES,
        },
        requests={
            "content": titles[title],
            "site": names[site],
            "period": day + 1,
            "max_rate_mbps": np.full(len(day), 25),
            "count": count[day, title, site],
            "access_ms": np.full(len(day), 10),
        },
    )


if __name__ == "__main__":
    popray.write_instance(cloud_instance(), "instances/cloud-12")
