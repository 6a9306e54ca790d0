"""Networks from latency files and topologies, and the round trips that they give to other sites."""

from popray.importers.networks.latency import read_latency
from popray.importers.networks.network import Network
from popray.importers.networks.site_latency import Linked, apply_network, link_sites
from popray.importers.networks.topology import read_topology

__all__ = ["Linked", "Network", "apply_network", "link_sites", "read_latency", "read_topology"]
