"""The prices of an imported instance.

With `--ms-price` they are all money. Without it, the unit of cost is one MB delayed by one ms.
"""

from dataclasses import replace

import numpy as np

from popray.cdn.model.instance import Costs
from popray.common.arrays import Floats
from popray.errors import InputError
from popray.importers.logs.demand.horizon import Horizon
from popray.importers.logs.instance.defaults import delay_price, format_figure
from popray.importers.logs.instance.previous_import import PreviousImport
from popray.importers.logs.options import LogOptions
from popray.importers.logs.sites import LogSite, SiteTable
from popray.io.text.names import quoted_list

_LIST_PRICES = {"storage_per_gb_month": ("storage", "GB-month"), "egress_per_gb": ("egress", "GB")}
_IMPLAUSIBLE_COPY = 100  # times the highest egress price: probably a price per GB, given as one per MB
_FAR_MS = 100


def is_money(options: LogOptions, previous: PreviousImport | None) -> bool:
    return options.ms_price is not None or (previous is not None and previous.is_money)


def changes_unit(options: LogOptions, previous: PreviousImport | None) -> bool:
    """Whether this import is in money and the earlier one, with its copy prices, is not."""
    return options.ms_price is not None and previous is not None and not previous.is_money


def delay_costs(options: LogOptions, previous: PreviousImport | None, horizon: Horizon) -> Costs:
    """`miss` and `late_per_ms` keep their ratio to `delay`, so that they are in its currency."""
    earlier = previous.instance.costs if previous else Costs(delay=delay_price(horizon))
    if (price := options.ms_price) is None:
        return earlier
    was_money = previous is not None and previous.is_money
    ratios = earlier if was_money and earlier.delay > 0 else Costs()
    return replace(
        earlier,
        delay=price,
        miss=float(f"{price * ratios.miss / ratios.delay:.12g}"),
        late_per_ms=float(f"{price * ratios.late_per_ms / ratios.delay:.12g}"),
        copy_per_ms=earlier.copy_per_ms if was_money else 0.0,
    )


def describe_delay(costs: Costs, in_money: bool) -> dict[str, str]:
    if not in_money:
        return {"delivery": "a request is served within its period, and costs its MB × its round trip in ms"}
    return {
        "delivery": f"a request is served within its period, and costs {format_figure(costs.delay)} for each "
        "ms of its round trip, whatever its size (--ms-price)",
        "lateness": f"no request has a max_delay_ms; if you add one, missing it costs "
        f"{format_figure(costs.miss)}, and {format_figure(costs.late_per_ms)} for each ms over",
    }


def list_prices(
    servers: list[LogSite], options: LogOptions, previous: PreviousImport | None
) -> tuple[dict[str, Floats], dict[str, str]]:
    """The storage and egress columns, and a sentence for each default that was used."""
    columns, assumed = {}, {}
    for column, (topic, unit) in _LIST_PRICES.items():
        values, default = np.array([getattr(server, column) for server in servers]), getattr(options, column)
        unpriced = [server.name for server in servers if np.isnan(getattr(server, column))]
        flag = f"--{column.replace('_', '-')}"
        if default is None:
            default = float(getattr(previous.instance.servers, column).max()) if previous else 0.0
            if unpriced and default > 0:
                assumed[topic] = (
                    f"{format_figure(default)} for each {unit} at {quoted_list(unpriced)}, "
                    f"the earlier import's highest price ({flag})"
                )
            elif unpriced and (values > 0).any():
                raise InputError(
                    f"{topic} has a price at some servers but none at {quoted_list(unpriced)}, so a plan "
                    f"would favour those. Give them {flag}, which may be 0, or fill in {column} in --sites."
                )
            elif unpriced and is_money(options, previous):
                assumed[topic] = f"free ({flag})"
        columns[column] = np.where(np.isnan(values), default, values)
    return columns, assumed


def default_copy_price(egress_per_gb: Floats, previous: PreviousImport | None) -> tuple[float, str]:
    """In money: the price per MB, and a sentence that explains it. The origin is the first server."""
    if previous is not None and previous.is_money:
        price, why = float(previous.instance.servers.copy_price.max()), "the earlier import's highest price"
    else:
        price = float(egress_per_gb[0]) / 1000
        why = "the origin's egress price" + ", as the earlier prices are not money" * (previous is not None)
    return price, f"{format_figure(1000 * price)} for each GB, {why} (--copy-per-gb)"


def require_one_unit(
    columns: dict[str, Floats], options: LogOptions, sites: SiteTable, in_money: bool
) -> None:
    egress, copy = float(columns["egress_per_gb"].max()), float(columns["copy_price"].max())
    per_gb = options.copy_per_gb or sites.has_copy_per_gb
    if not in_money and (egress > 0 or columns["storage_per_gb_month"].any() or per_gb):
        raise InputError(
            "the prices are money, but delay has none, and at 1 for each MB and ms it would swamp the bill. "
            "Say what a ms of one request's delay is worth with --ms-price, such as 1e-6."
        )
    is_per_mb = options.copy_price or (not per_gb and any(row.copy_price > 0 for row in sites.rows.values()))
    if in_money and is_per_mb and 0 < _IMPLAUSIBLE_COPY * egress < 1000 * copy:
        raise InputError(
            f"a copy would cost up to {format_figure(1000 * copy)} a GB, and egress at most "
            f"{format_figure(egress)}. --copy-price and the column copy_price are per MB. Give the price "
            "of a GB with --copy-per-gb or the column copy_per_gb."
        )


def demand_cost(
    requests: Floats, sent_mb: Floats, options: LogOptions, previous: PreviousImport | None, sites: SiteTable
) -> Floats:
    """About what each content would cost if it were served from afar, to rank contents by."""
    if not is_money(options, previous):
        return sent_mb
    known = [*sites.rows.values(), *(previous.sites.values() if previous else ())]
    egress = np.nanmax([options.egress_per_gb or 0, *(site.egress_per_gb for site in known)])
    delay = previous.instance.costs.delay if previous and options.ms_price is None else options.ms_price
    return np.asarray(requests * (delay or 0) * _FAR_MS + sent_mb / 1000 * egress + 1e-12 * sent_mb)
