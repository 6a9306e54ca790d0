"""A checkpoint on disk: one zip of numpy arrays, one of which is a JSON header. Nothing in it is pickled."""

import json
import os
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from popray.errors import InputError, PoprayWarning
from popray.io.folders.atomic import remove_leftovers, write_atomically
from popray.io.folders.remote import RemoteFolder
from popray.io.folders.uris import Uri

CHECKPOINT = "checkpoint.npz"
CHECKPOINT_FORMAT = 1
_HEADER = "popray"


class Snapshot(NamedTuple):
    """The contents of a checkpoint file."""

    values: dict[str, Any]  # what JSON can hold
    arrays: dict[str, np.ndarray]


class CheckpointFile:
    def __init__(
        self,
        path: str | os.PathLike[str],
        after_save: Callable[[], object] = lambda: None,
        name: str | None = None,
    ) -> None:
        """`name` is what messages call the file, if `path` is only a copy of it."""
        self.path, self._after_save = Path(path), after_save
        self.name = name or str(self.path)
        self._warned = False

    def save(self, snapshot: Snapshot) -> None:
        """If this fails, the run goes on after one warning, and the last good checkpoint stays."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            remove_leftovers(self.path)
            with write_atomically(self.path) as temporary:
                write_checkpoint(snapshot, temporary)
            self._after_save()
            self._warned = False
        except OSError as error:
            if not self._warned:
                cause = error.strerror or error
                message = (
                    f"cannot save {self.name}: {cause}. The run goes on, and any earlier checkpoint stays."
                )
                warnings.warn(message, PoprayWarning, stacklevel=2)
            self._warned = True

    def load(self) -> Snapshot | None:
        """None if there is no checkpoint."""
        if not self.path.exists():
            return None
        try:
            with self.path.open("rb") as opened, np.load(opened, allow_pickle=False) as file:
                values = json.loads(file[_HEADER].tobytes())
                if values["format"] > CHECKPOINT_FORMAT:
                    raise InputError(
                        f"{self.name} has format {values['format']}, and this popray reads up to "
                        f"{CHECKPOINT_FORMAT}. Upgrade popray."
                    )
                return Snapshot(values, {name: file[name] for name in file.files if name != _HEADER})
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{self.name} is damaged, or is not a checkpoint. Remove it to begin again; "
                "--start can begin from a plan that was saved beside it."
            ) from error


def remote_checkpoint_file(
    uri: Uri, scratch: Path, resume: bool, after_save: Callable[[], object]
) -> CheckpointFile:
    """The checkpoint of a folder at a URI. It is written in the local folder `scratch`, then uploaded."""
    remote, path = RemoteFolder(uri), scratch / CHECKPOINT
    if resume and CHECKPOINT in remote.entries():
        remote.download(CHECKPOINT, path)

    def upload() -> None:
        remote.upload(path)
        after_save()

    return CheckpointFile(path, upload, name=f"{str(uri).rstrip('/')}/{CHECKPOINT}")


def write_checkpoint(snapshot: Snapshot, path: Path) -> None:
    header = json.dumps({"format": CHECKPOINT_FORMAT, **snapshot.values}).encode()
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, **{_HEADER: np.frombuffer(header, np.uint8)}, **snapshot.arrays)


def is_checkpoint(path: Path) -> bool:
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as file:
        return f"{_HEADER}.npy" in file.namelist()
    return False
