"""`popray.import_latency` and `popray.import_topology`."""

import os
from collections.abc import Mapping
from typing import Any

from popray.cdn.model.instance import Instance
from popray.errors import InputError
from popray.generator.geography import GivenNetwork
from popray.generator.instance import generate_on_network
from popray.importers.imported import Imported
from popray.importers.networks import ImportedNetwork, apply_network, read_latency, read_topology
from popray.io.folders.uris import PathLike
from popray.io.instance.files import as_instance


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

    With `demand`, the result is that instance with the file's round trips, and `match` may map its sites to
    nodes. Without it, demand is generated, and `seed`, `family`, `contents`, `periods` and
    `requests_per_server` are as for `generate`.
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
    """Make an instance from a network in GraphML or GML.

    The keywords are those of `import_latency`, and `rtt_column` names an attribute of the edges.
    """
    return _with_demand(read_topology(file, unit, rtt_column), demand, match, generated)


def _with_demand(
    network: ImportedNetwork,
    demand: Instance | PathLike | None,
    match: Mapping[str, str] | None,
    generated: dict[str, Any],
) -> Imported:
    if demand is not None:
        if generated:
            flag = f"--{min(generated).replace('_', '-')}"
            raise InputError(
                f"{flag} applies to generated demand, but --demand gives real demand. Remove one of them."
            )
        return apply_network(as_instance(demand), network, match)
    if match:
        raise InputError(
            "--match pairs the sites of an instance with nodes. Name that instance with --demand."
        )
    given = GivenNetwork(
        network.names, network.latitude, network.longitude, network.is_junction, network.links
    )
    instance, summary = generate_on_network(given, **generated), network.summary
    summary.assumed["demand"] = (
        "the file has none, so the contents, requests, disks and bandwidths are generated "
        f"(family {generated.get('family', 'disk')}, seed {generated.get('seed', 0)}); "
        "--demand takes real ones"
    )
    return Imported(instance, **vars(summary))
