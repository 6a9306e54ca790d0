"""The files that are uploaded with a command, and their paths on the cluster."""

import os
from pathlib import Path

from popray.common.user_code import UserCode, files_in
from popray.errors import InputError
from popray.io.folders.remote import Wanted, names_in, wanted_among
from popray.io.folders.uris import Location, Uri
from popray.io.instance.files import INSTANCE_FILES
from popray.io.plans import PLAN_FILES
from popray.io.tables.parts import data_files
from popray.io.tables.reader import existing_folder
from popray.solving.recipe import Recipe


class JobUploads:
    """Collects the files to upload. Each method returns the path that the command must use on the cluster.

    Only popray's own files are taken from a folder. A URI is passed on as it is, for the cluster to read.
    """

    def __init__(self) -> None:
        self.files: dict[str, Path | bytes] = {}  # by their paths in the job's folder
        self._names: dict[str, dict[Location, str]] = {"instance": {}, "start": {}}
        self.code = UserCode([], set())

    def add_instance(self, place: Location) -> str:
        return self.add_folder(place, self._name("instance", place), INSTANCE_FILES)

    def add_start_plan(self, place: Location) -> str:
        if isinstance(place, Path):
            existing_folder(place, "plan")
        return self.add_folder(place, self._name("start", place), PLAN_FILES)

    def add_folder(self, place: Location, name: str, wanted: Wanted) -> str:
        if isinstance(place, Uri):
            return place.text
        for entry in sorted(wanted_among(names_in(place) if place.is_dir() else (), wanted)):
            for file in data_files(place / entry) if (place / entry).is_dir() else [place / entry]:
                self.files[f"{name}/{file.relative_to(place).as_posix()}"] = file
        return name

    def add_file(self, path: Path, folder: str) -> str:
        """It keeps its name, which may say what form it has. It may be a folder of parts."""
        self.add_folder(path.parent, folder, [path.name])
        return f"{folder}/{path.name}"

    def add_recipe(self, recipe: Recipe) -> str | None:
        """Its code and its file, which keeps its name."""
        self.code = self.code if any(self.code) else recipe.code  # a job has one class, however many files
        if not self.code.modules and not recipe.name.startswith("popray"):
            raise InputError(
                f"Found no module for {recipe.name}. Write its path, as in folder/file.py:Class."
            )
        if recipe.file is None:
            return None
        path = Path(os.path.abspath(recipe.file))
        folder = self._name("instance", path)
        self.files |= {
            f"{folder}/{file.relative_to(path.parent).as_posix()}": file for file in files_in(path)
        }
        return f"{folder}/{path.name}"

    def _name(self, kind: str, place: Location) -> str:
        """A folder that is given twice is uploaded once."""
        names = self._names[kind]
        return names.setdefault(place, f"{kind}-{len(names) + 1}" if names else kind)
