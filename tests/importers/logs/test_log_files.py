import pytest

from popray import PoprayWarning, import_logs
from popray.importers.logs.log_files import site_in_name
from tests.importers.logs.sample_logs import Hit, combined, demand, trace


def test_a_folder_is_read_once_with_sites_from_its_names(tmp_path):
    for name in ("fra/access.log", "fra/access.log.1", "lhr/access.log", ".hidden/access.log"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(combined([Hit()]))
    (tmp_path / "README").write_text("These are our logs.\n")
    (tmp_path / "empty.log").touch()
    (tmp_path / "other.csv").write_text(trace([Hit(site="NRT")]))
    with pytest.warns(PoprayWarning, match="README"):
        imported = import_logs([tmp_path, tmp_path / "lhr/access.log"])
    assert demand(imported) == {("/a", "fra", 0): 2, ("/a", "lhr", 0): 1, ("/a", "NRT", 0): 1}


@pytest.mark.parametrize(
    ("name", "site"),
    [
        ("fra1-access.log.2.gz", "fra1"),
        ("access.paris.2026-03-02.log.zst", "paris"),
        ("edge-2.access.log-20260302.gz", "edge-2"),
        ("lhr/2026/03/02/access_log", "lhr"),
        ("monday.log", ""),
        ("day2.csv", ""),
        ("fra/part-00001-db5b5fab-8f4d-4e27-9da1-494c73cf256d-c000.snappy.parquet", "fra"),
        ("year=2026/month=3/data_0.csv", ""),
        ("20260301T120000Z_ace41902.log.gz", ""),
        ("access-2026-03-02-k3x9qw2p.log", ""),
        ("cache-fra19128.log", "cache-fra19128"),
    ],
)
def test_a_files_name_gives_the_same_site_every_day(name, site):
    assert site_in_name(name) == site
