"""Importing networks, and deriving the round trips between an instance's sites from them.

`latency` reads measured round trips, through `matrices` and `long_tables`. `topology` reads GraphML and GML,
through `graph_files` and `edge_round_trips`. Both return an `ImportedNetwork`, made connected by `bridges`.

`site_latency` turns that into a latency table for given sites, which `site_matcher` matches to nodes with the
help of `place_names` and `node_locator`.
"""

from popray.importers.networks.latency import read_latency
from popray.importers.networks.network import ImportedNetwork
from popray.importers.networks.site_latency import apply_network, site_latency_table
from popray.importers.networks.topology import read_topology

__all__ = ["ImportedNetwork", "apply_network", "read_latency", "read_topology", "site_latency_table"]
