"""The page of a replay."""

from functools import partial

from popray.common.formatting import amount, counted, duration
from popray.replaying.folder import Replay
from popray.replaying.tally import PEAK_SECONDS
from popray.reporting import replay_text, summary_rows
from popray.reporting.drawing import Drawing
from popray.reporting.figures import replay as figures
from popray.reporting.markup import Html, card, columns, page, picture, section, table, tag

_WITH_LEGEND = (5.0, 3.7)


class ReplayPage:
    def __init__(self, replay: Replay) -> None:
        self._summary, self._policies = replay.summary(), replay.policies
        self._cache = replay_text.best_cache(self._policies)
        self._forecast = self._policies.get("popray", {}).get("forecast")
        self.drawings = {
            "totals": Drawing(partial(figures.totals, replay), _WITH_LEGEND),
            "cost-over-time": Drawing(partial(figures.cost_over_time, replay), _WITH_LEGEND),
        }
        if self._cache is not None and len(self._policies) > 1:
            draw = partial(figures.saving_so_far, replay, cache=self._cache)
            self.drawings["saving-so-far"] = Drawing(draw, _WITH_LEGEND)
        if self._forecast and self._forecast["error"] is not None:
            self.drawings["forecast-error"] = Drawing(partial(figures.forecast_error, replay), _WITH_LEGEND)

    def html(self) -> str:
        summary, demand = self._summary, self._summary["read"]["demand"]
        subtitle = (
            f"{counted(demand['requests'], 'request')} for {counted(demand['contents'], 'content')} at "
            f"{counted(len(summary['disk_mb']), 'site')}. Costs count from {summary['counted_from']} "
            f"to {summary['read']['last']}."
        )
        sections = [self._costs(), self._service(), self._peaks(), *self._forecasts(), self._assumptions()]
        return page("A replay of the logs", subtitle, sections)

    def _costs(self) -> Html:
        headings, *rows = replay_text.cost_table(self._policies)
        kind = "warning lead" if replay_text.cache_wins(self._policies) else "lead"
        note = "A request costs its MB × the round trip in ms to its server. The shares are of bytes."
        pictures = [
            picture("In total", self.drawings["totals"]),
            picture("Over time", self.drawings["cost-over-time"]),
        ]
        if "saving-so-far" in self.drawings:
            left_out = "Policies that cost over a quarter more than it are left out."
            pictures.append(picture(f"Saved over {self._cache}", self.drawings["saving-so-far"], left_out))
        verdict = tag("p", " ".join(replay_text.verdict(self._policies)), class_=kind)
        cards = [card("Each policy", table(headings, rows), note)]
        if replay_text.has_bills(self._policies):
            headings, *rows = replay_text.bill_table(self._policies)
            cards.insert(0, card("Each policy's bill", table(headings, rows), "At the sites file's prices."))
        return section("Cost", verdict, *cards, columns(*pictures))

    def _service(self) -> Html:
        statistics = list(next(iter(self._policies.values()))["rtt_ms"])
        delays = [
            [name, *(f"{ms:,.1f}" for ms in one["rtt_ms"].values())] for name, one in self._policies.items()
        ]
        traffic = [
            [name, amount(one["origin_mb"] / 1000), amount(one["pushed_mb"] / 1000)]
            for name, one in self._policies.items()
        ]
        return section(
            "Delay and traffic",
            columns(
                card(
                    "Round trips of requests (ms)",
                    table(["policy", *statistics], delays),
                    "p95 is the 95th percentile.",
                ),
                card("Traffic (GB)", table(["policy", "answered by the origin", "pushed"], traffic)),
            ),
        )

    def _peaks(self) -> Html:
        peaks = [one["peak_mbps"] for one in self._policies.values()]
        servers = sorted(peaks[0], key=lambda server: -max(one[server] for one in peaks))
        decimals = 2 if max(one[servers[0]] for one in peaks) >= 1 else 4
        rows = [[server, *(f"{one[server]:,.{decimals}f}" for one in peaks)] for server in servers]
        note = (
            f"What a server sent in its busiest {duration(PEAK_SECONDS)}, without pushes. "
            "A replay sets no limit on it, so check that your servers can send this much."
        )
        return section("Each server's peak", card("Mbps", table(["server", *self._policies], rows), note))

    def _forecasts(self) -> list[Html]:
        if not self._forecast:
            return []
        parts = [card("In total", table([], summary_rows.forecast_rows(self._forecast), names=2))]
        if drawing := self.drawings.get("forecast-error"):
            parts.append(columns(picture("Over time", drawing)))
        return [section("The forecast", *parts)]

    def _assumptions(self) -> Html:
        settings, disks = self._summary["settings"], self._summary["disk_mb"].values()
        sizes = " to ".join(dict.fromkeys(amount(pick(disks)) for pick in (min, max)))
        rows = [
            ("Disks", f"{sizes} MB"),
            ("Plans", f"every {duration(settings['every_seconds'])}"),
            ("A push", f"costs {settings['push_price']:g} × its MB × the round trip to the nearest holder"),
            *summary_rows.import_rows(self._summary),
        ]
        items = [tag("li", f"{label}: {text}" if label else text) for label, text in rows]
        return section("Settings", tag("ul", *items))
