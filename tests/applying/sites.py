"""An origin and some sites as folders, and plans for them that are written by hand."""

import csv
from pathlib import Path

import popray


def write_csv(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header.split(), *rows])
    return path


def put(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


def visible(folder):
    """The files that a server would serve."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    named = {str(path.relative_to(folder)): path for path in files}
    return {name: path.read_bytes() for name, path in named.items() if not name.startswith(".popray/")}


def snapshot(folder):
    return {
        path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in folder.rglob("*")
    }


class Sites:
    def __init__(self, folder, originals, **disk_bytes):
        self.folder, self.file = folder, folder / "sites.csv"
        self.rows = {name: [name, "", ""] for name in ("origin", *disk_bytes)}  # store, disk_mb and url
        for name in self.rows:
            (folder / name).mkdir()
            self.rows[name][1] = disk_bytes[name] / 1e6 if disk_bytes.get(name) is not None else ""
        put(folder / "origin", originals)
        self.save()

    def __getitem__(self, name):
        return visible(self.folder / name)

    def save(self):
        write_csv(self.file, "site store disk_mb url", [[name, *row] for name, row in self.rows.items()])

    def plan(self, *changes):
        """Each change is its action, server and content, and perhaps its source."""
        (actions := self.folder / "actions").mkdir(exist_ok=True)
        rows = [change.split() if isinstance(change, str) else list(change) for change in changes]
        write_csv(actions / "changes.csv", "action server content from", [[*row, ""][:4] for row in rows])
        return actions

    def apply(self, *changes, yes=True, **options):
        return popray.apply(self.plan(*changes), self.file, yes=yes, **options)


def outcomes(applied):
    return {(step.action, step.server, step.content): step.outcome for step in applied.steps}
