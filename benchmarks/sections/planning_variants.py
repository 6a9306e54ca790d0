"""popray's planning with its solver or its forecast swapped out, to show what each is worth."""

import numpy as np
import pyarrow as pa

import popray
from popray.cdn.model.instance import Instance
from popray.exporting.changes import Changes, changes_of
from popray.forecasting.planner import ExpectedDemand
from popray.forecasting.window import Cells, Held
from popray.io.plans import number_plan
from popray.replaying.planned import Planned


class TopContents(Planned):
    """Each site takes the contents that it expects most requests for. Pushes follow the usual rule."""

    def decide(self, instance: Instance) -> Changes:
        contents, requests, servers = instance.contents, instance.requests, instance.servers
        counts = np.zeros((len(servers), len(contents)))
        np.add.at(counts, (requests.site, requests.content), requests.count)
        free = servers.disk_mb - np.bincount(contents.origin, contents.size_mb, len(servers))
        chosen = []
        for server in range(1, len(servers)):
            for content in np.argsort(-counts[server], kind="stable")[: np.count_nonzero(counts[server])]:
                if contents.size_mb[content] <= free[server]:
                    free[server] -= contents.size_mb[content]
                    chosen.append((content, server))
        content, server = np.transpose(chosen)
        placement = {
            "content": contents.name.take(content),
            "server": servers.name.take(server),
            "first_period": np.ones(len(chosen), np.int64),
            "last_period": np.full(len(chosen), instance.periods - 1),
        }
        routed = popray.route(instance, popray.Plan(pa.table(placement), pa.table({})))
        return changes_of(instance, number_plan(instance, routed.plan))


def with_perfect_forecast(requests: np.ndarray) -> type[Planned]:
    class PerfectForecast(Planned):
        """It is told each site's coming requests, for the contents that have been requested before.

        They count less the later they come, so that a steady rate is worth the same as in a real forecast.
        """

        def expect(self, now: float, held: Held) -> ExpectedDemand:
            planner, size_mb = self.planner, self.planner.seen.size_mb
            payback = planner.forecaster.periods_after * planner.forecaster.period_seconds
            coming = requests[slice(*np.searchsorted(requests["time"], [now, now + 5 * payback]))]
            coming = coming[coming["content"] < len(size_mb)]
            coming = coming[size_mb[coming["content"]] <= planner.network.disk_mb[1:].max()]
            contents = np.union1d(coming["content"], held.content)
            counts = np.zeros((len(contents), len(planner.network.names)))
            weight = coming["weight"] * np.exp((now - coming["time"]) / payback)
            np.add.at(counts, (np.searchsorted(contents, coming["content"]), coming["site"]), weight)
            return ExpectedDemand(contents, Cells.of(counts[None]))

    return PerfectForecast
