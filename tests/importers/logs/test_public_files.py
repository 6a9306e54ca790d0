"""Real logs, compared with totals computed line by line in plain Python."""

import gzip
import json
from pathlib import Path

import pytest

import popray
from tests.importers.logs.sample_logs import column

PUBLIC = Path(__file__).resolve().parents[4] / "shared/public"
pytestmark = pytest.mark.skipif(not PUBLIC.is_dir(), reason="the real logs are not in ../shared/public")


def responses(path):
    """The method, status and bytes of each line."""
    data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    for line in data.decode("latin-1").splitlines():
        if line.startswith("{"):
            row = json.loads(line)
            yield row["request"], row["response_status"], row["response_bytes"]
        elif "\t" in line:
            cells = line.split("\t")
            yield cells[5], cells[8], int(cells[3])
        elif not line.startswith("#"):
            _, request, after = line.split('"')[:3]
            status, sent = after.split()
            yield request.split()[0], status, int(sent.replace("-", "0"))


@pytest.mark.parametrize("path", sorted(PUBLIC.glob("logs/*")), ids=lambda path: path.name)
def test_a_real_log_imports_whole_with_no_flags_and_solves(path):
    lines = list(responses(path))
    sent = [n for method, status, n in lines if method == "GET" and status in ("200", "206") and n > 0]
    imported = popray.import_logs(path)
    instance, kept = imported.instance, imported.read["kept"]
    assert (imported.read["lines"], kept["requests"], kept["bytes"]) == (len(lines), len(sent), sum(sent))
    megabytes = instance.requests.count @ instance.contents.size_mb[instance.requests.content]
    assert megabytes == pytest.approx(sum(sent) / 1e6, rel=0.03)  # a changed file counts at its last size
    assert len(sent) - kept["partial_requests"] <= instance.requests.count.sum() + 1e-6 <= len(sent) + 1
    result = popray.solve(instance, workers=1, max_subproblems=2)
    assert result.service["delivered_gb"] == pytest.approx(megabytes / 1e3, rel=1e-6)
    assert result.cost <= popray.solve(instance, method="lru").cost * (1 + 1e-9)


def test_a_real_list_of_sites_places_them():
    imported = popray.import_logs(PUBLIC / "logs/cloudfront-2021.gz", sites=PUBLIC / "sites/cloudfront.csv")
    (row,) = [
        line for line in (PUBLIC / "sites/cloudfront.csv").read_text().splitlines() if line[:4] == "DFW,"
    ]
    assert column(imported.instance.servers, "latitude")["DFW"] == float(row.split(",")[4])
