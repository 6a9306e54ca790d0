import pytest

from popray import InputError, import_logs
from popray.importers.logs.log_files import site_in_name
from tests.importers.logs.sample_logs import Hit, combined, demand, trace


def test_a_folder_is_read_once_with_sites_from_its_names(tmp_path):
    for name in ("fra/access.log", "fra/access.log.1", "lhr/access.log", ".hidden/access.log"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(combined([Hit()]))
    (tmp_path / "README").write_text("These are our logs.\n")
    (tmp_path / "empty.log").touch()
    (tmp_path / "other.csv").write_text(trace([Hit(site="NRT")]))
    imported = import_logs([tmp_path, tmp_path / "lhr/access.log"])
    assert "README" in imported.assumed["files"]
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


@pytest.mark.parametrize(
    ("file", "given", "listed", "site"),
    [
        ("fra/access.log", "fra/access.log", "", "fra"),
        ("fra/access.log", "fra", "", "fra"),
        ("fra/logs/access.log", "fra", "", "fra"),
        ("fra/2026/03/02/access.log", "fra/2026/03/02/access.log", "", "fra"),
        ("fra/lhr.log", "fra", "", "lhr"),
        ("downloads/access.log", "downloads", "", "site"),
        ("var/log/nginx/access.log", "var/log/nginx/access.log", "", "site"),
        ("home/bob/access.log", "home/bob/access.log", "", "site"),
        ("jan/access.log", "jan", "", "site"),
        ("paris/access.log", "paris", "Paris", "Paris"),
        ("sat-access.log", ".", "", "site"),
        ("sat-access.log", ".", "sat", "sat"),
        ("sat/access.log", "sat", "SAT", "SAT"),
        ("edge-sat.log", ".", "SAT", "edge-sat"),
        ("fra/sat.log", "fra", "FRA", "FRA"),
        ("nginx2-access.log", ".", "nginx2", "nginx2"),
    ],
)
def test_the_path_of_a_single_log_gives_its_site(tmp_path, monkeypatch, file, given, listed, site):
    (tmp_path / "logs" / file).parent.mkdir(parents=True)
    (tmp_path / "logs" / file).write_text(combined([Hit()]))
    (tmp_path / "sites.csv").write_text(f"site,airport\n{listed or 'unused'},LIS\n")
    monkeypatch.chdir(tmp_path / "logs")
    first = import_logs(given, sites=tmp_path / "sites.csv")
    assert demand(first) == demand(import_logs(given, like=first)) == {("/a", site, 0): 1}


def test_an_unnamed_site_keeps_its_name_in_a_folder_that_looks_like_an_airport(load, tmp_path):
    (tmp_path / "fra").mkdir()
    first = load(combined([Hit()]), "access.log")
    assert demand(load(combined([Hit()]), "fra/access.log", like=first)) == {("/a", "site", 0): 1}


@pytest.mark.parametrize("top", ["", "#Version: 1.5\n"])
def test_an_unrelated_w3c_file_in_a_folder_is_skipped(tmp_path, top):
    (tmp_path / "fra.log").write_text(combined([Hit()]))
    (tmp_path / "firewall.log").write_text(f"{top}#Fields: date time action\n2026-03-02 00:00:00 ALLOW\n")
    imported = import_logs(tmp_path)
    assert demand(imported) == {("/a", "fra", 0): 1}
    assert imported.read["ignored_files"] == [str(tmp_path / "firewall.log")]
    with pytest.raises(InputError, match="--column content="):
        import_logs(tmp_path / "firewall.log")


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        (combined([Hit()]).replace("200 1000", "200 300 5000"), "--log-format"),
        ("time,url,logged\n0.5,/a,2026-03-02 12:00\n0.1,/a,2026-03-02 13:00\n", "time=logged"),
    ],
)
def test_an_ambiguous_log_in_a_folder_is_refused(tmp_path, text, remedy):
    (tmp_path / "fra.log").write_text(combined([Hit()]))
    (tmp_path / "ams.log").write_text(text)
    with pytest.raises(InputError, match=rf"ams\.log: .*{remedy}"):
        import_logs(tmp_path)
