"""The files that travel with a command, and what the command must call them on the cluster."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from popray.io.folders.uris import Place, Uri
from popray.io.instance.files import INSTANCE_FILES
from popray.io.plans import PLAN_FILES
from popray.io.tables.reader import existing_folder


class Packed(NamedTuple):
    subject: str  # the command's one word that is no flag
    flags: Mapping[str, object]  # all but --address and --out, named as argparse names them
    instance: str  # what it works on, for people
    name: str  # what a new folder under runs/ is called after
    force: bool  # its results may replace those in --out


class Cargo:
    """Only popray's own files are taken from a folder, and nothing from a URI."""

    def __init__(self) -> None:
        self.files: dict[str, Path | bytes] = {}  # by their paths in the job's folder
        self._names: dict[str, dict[Place, str]] = {"instance": {}, "start": {}}

    def instance(self, place: Place) -> str:
        return self.folder(place, self._name("instance", place), INSTANCE_FILES)

    def start(self, place: Place) -> str:
        if isinstance(place, Path):
            existing_folder(place, "plan")
        return self.folder(place, self._name("start", place), PLAN_FILES)

    def folder(self, place: Place, name: str, wanted: Collection[str]) -> str:
        if isinstance(place, Uri):
            return place.text
        self.files |= {f"{name}/{file}": place / file for file in wanted if (place / file).is_file()}
        return name

    def text(self, name: str, text: str) -> str:
        self.files[name] = text.encode()
        return name

    def _name(self, kind: str, place: Place) -> str:
        """A folder that is named twice travels once."""
        names = self._names[kind]
        return names.setdefault(place, f"{kind}-{len(names) + 1}" if names else kind)
