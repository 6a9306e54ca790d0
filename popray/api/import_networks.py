"""`popray.import_latency` and `popray.import_topology`."""

import os
from collections.abc import Mapping
from typing import Any

from popray.cdn.model.instance import Instance
from popray.errors import InputError
from popray.generator.geography import GivenNetwork
from popray.generator.instance import generate_on_network
from popray.importers.imported import Imported
from popray.importers.networks import Network, apply_network, read_latency, read_topology
from popray.io.folders.uris import PathLike
from popray.io.instance.files import read_instance


def import_latency(
    file: str | os.PathLike[str],
    *,
    unit: str | None = None,
    rtt_column: str | None = None,
    demand: Instance | PathLike | None = None,
    match: Mapping[str, str] | None = None,
    **generated: Any,
) -> Imported:
    """Make an instance from a matrix or a long table of round trips.

    With `demand`, that instance gets the file's round trips, and `match` may say which node a site is.
    Without it, demand is generated: `seed`, `family`, `contents`, `periods` and `requests_per_server` are
    as for `generate`.
    """
    return _with_demand(read_latency(file, unit, rtt_column), demand, match, generated)


def import_topology(
    file: str | os.PathLike[str],
    *,
    unit: str | None = None,
    rtt_column: str | None = None,
    demand: Instance | PathLike | None = None,
    match: Mapping[str, str] | None = None,
    **generated: Any,
) -> Imported:
    """As `import_latency`, from GraphML or GML. `rtt_column` names an attribute of the edges."""
    return _with_demand(read_topology(file, unit, rtt_column), demand, match, generated)


def _with_demand(
    network: Network,
    demand: Instance | PathLike | None,
    match: Mapping[str, str] | None,
    generated: dict[str, Any],
) -> Imported:
    if demand is not None:
        if generated:
            flag = f"--{min(generated).replace('_', '-')}"
            raise InputError(
                f"{flag} shapes generated demand, and --demand brings its own. Leave one of them out."
            )
        return apply_network(
            demand if isinstance(demand, Instance) else read_instance(demand), network, match
        )
    if match:
        raise InputError(
            "--match pairs the sites of an instance with nodes. Name that instance with --demand."
        )
    ground = GivenNetwork(
        network.names, network.latitude, network.longitude, network.is_junction, network.links
    )
    instance, account = generate_on_network(ground, **generated), network.account
    account.assumed["demand"] = (
        "the file has none, so the contents, requests, disks and bandwidths are generated "
        f"(family {generated.get('family', 'disk')}, seed {generated.get('seed', 0)}); "
        "--demand takes real ones"
    )
    return Imported(instance, **vars(account))
