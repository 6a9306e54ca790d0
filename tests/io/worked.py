"""The worked example of docs/model.md, as files that a test can alter."""

from pathlib import Path

FILES = {
    "instance.toml": "format = 1\nperiods = 4\n",
    "servers.csv": "server,disk_mb,bandwidth_mbps\nrio,1000,80\nlisbon,300,20\nporto,0,0\n",
    "contents.csv": "content,size_mb,origin,first_period\nfilm,300,rio,0\npatch,150,rio,1\n",
    "requests.csv": (
        "request,content,site,period,max_rate_mbps,count,min_rate_mbps,access_ms,max_delay_ms\n"
        "a,film,porto,0,20,1,2,5,100\nb,patch,lisbon,2,20,2,1,0,\n"
    ),
    "latency.csv": "source,target,rtt_ms\nrio,lisbon,100\nlisbon,porto,10\n",
    "plan/placement.csv": (
        "content,server,first_period,last_period\n"
        "film,rio,0,3\nfilm,lisbon,1,1\npatch,rio,1,3\npatch,lisbon,2,3\n"
    ),
    "plan/deliveries.csv": (
        "request,server,period,fraction\n"
        "a,rio,0,0.5\na,lisbon,1,0.5\nb,lisbon,2,0.5\nb,lisbon,3,0.25\nb,rio,3,0.25\n"
    ),
}

Edit = tuple[str, str | None, str | None]

FORMAT_2: Edit = ("instance.toml", "format = 1", "format = 2")
PRICED: list[Edit] = [
    FORMAT_2,
    ("servers.csv", "mbps\n", "mbps,storage_per_gb_month,egress_per_gb\n"),
    ("servers.csv", "80\nlisbon,300,20\nporto,0,0", "80,0,100\nlisbon,300,20,4380000,200\nporto,0,0,0,0"),
    ("calendar.csv", None, "period,server,copy_price\n1,lisbon,0.2\n"),
]


def write_worked(folder: Path, *edits: Edit) -> Path:
    """Each edit is (file, old text, new text). With no old text it sets the whole file; None removes it."""
    files: dict[str, str | None] = dict(FILES)
    for name, old, new in edits:
        if old is None:
            files[name] = new
        else:
            assert old in files[name]
            files[name] = files[name].replace(old, new, 1)
    (folder / "plan").mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        if text is not None:
            (folder / name).write_bytes(text.encode(errors="surrogateescape"))
    return folder
