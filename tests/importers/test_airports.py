import pytest

from popray import import_logs
from popray.importers.airports import airport_code


@pytest.mark.parametrize(
    ("site", "code"),
    [
        *(("FRA53", "FRA"), ("DFW55-C1", "DFW"), ("cache-bfi-kbfi7400031-BFI", "BFI"), ("edge-lis-2", "LIS")),
        *(
            ("ams1.example.com", "AMS"),
            ("los-angeles", None),
            ("web1", None),
            ("POP2", None),
            ("paris", None),
        ),
    ],
)
def test_only_a_name_that_is_a_code_stands_for_an_airport(site, code):
    assert airport_code(site) == code


@pytest.mark.parametrize(("code", "city"), [("TXL", "Berlin"), ("KIV", "Chisinau"), ("FRA", "Frankfurt")])
def test_a_code_that_locates_a_site_also_matches_its_city(tmp_path, code, city):
    (tmp_path / "pings.csv").write_text(f"source,target,rtt_ms\n{city},Lisbon,60\n")
    (tmp_path / "log.csv").write_text(f"time,url,site\n2026-03-02T12:00:00Z,/a,{code}\n")
    match = import_logs(tmp_path / "log.csv", latency=tmp_path / "pings.csv").read["network"]["matches"][1]
    assert (match["node"], match["by"]) == (city, "city")
