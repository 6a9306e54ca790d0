"""What can be run: an instance, a method, and the command line that joins them."""

import hashlib
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


class Method(NamedTuple):
    label: str
    words: tuple[str, ...]  # after `python -m`
    parallel: bool = False
    seeded: bool = True


METHODS = {
    "popray": Method("popray", ("popray", "solve"), parallel=True),
    "paper": Method("paper preset", ("popray", "solve", "--preset", "paper"), parallel=True),
    "original": Method("ORIGINAL", ("popray", "solve", "--method", "ilsam")),
    "hnh": Method("HNH", ("popray", "solve", "--method", "hnh"), seeded=False),
    "lru": Method("LRU", ("popray", "solve", "--method", "lru"), seeded=False),
    "fix": Method("fix-and-optimise", ("benchmarks.fix_and_optimise",), parallel=True),
    "highs": Method("HiGHS", ("benchmarks.highs",)),
}
BOUND = "bound"
_EVERY_METHOD = METHODS | {BOUND: Method("bound", ("popray", "bound"), seeded=False)}


@dataclass(frozen=True)
class Case:
    """An instance. The digest keeps apart the results of two that have one name."""

    name: str
    digest: str
    folder: Path | None = None
    recipe: tuple[str, ...] = ()  # without a folder: the arguments with which popray makes one

    @classmethod
    def at(cls, folder: Path) -> "Case":
        folder = folder.resolve()
        if not (folder / "instance.toml").is_file():
            sys.exit(f"error: {folder} has no instance.toml. Name the folder of an instance.")
        files = sorted(path for path in folder.iterdir() if path.suffix in (".toml", ".csv", ".parquet"))
        return cls(folder.name, _digest(path.read_bytes() for path in files), folder)

    @classmethod
    def generated(cls, family: str, servers: int, *flags: str, name: str = "") -> "Case":
        recipe = ("generate", "--family", family, "--servers", str(servers), "--seed", "1", *flags)
        return cls(name or f"generated-{family}-{servers}", _digest(map(str.encode, recipe)), recipe=recipe)

    @classmethod
    def imported(cls, name: str, file: Path, capacity: str) -> "Case":
        recipe = ("import", "orlib-cap", str(file), *(("--capacity", capacity) if capacity else ()))
        return cls(name, _digest([file.read_bytes(), capacity.encode()]), recipe=recipe)


def _digest(parts: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()[:12]


@dataclass(frozen=True)
class Run:
    case: Case
    method: str
    limit: float | None  # popray's, on `workers` cores
    workers: int
    seed: int | None

    @property
    def key(self) -> str:
        return f"{self.case.name} {self.case.digest} {self.method} {self.limit} {self.workers} {self.seed}"

    @property
    def own_limit(self) -> float | None:
        """A rival that uses one core gets the same core-seconds."""
        if self.limit is None or self.method == BOUND or METHODS[self.method].parallel:
            return self.limit
        return self.limit * self.workers

    def command(self, folder: Path, out: Path, memory_gb: float) -> list[str]:
        method = _EVERY_METHOD[self.method]
        flags = {
            "--time-limit": self.own_limit,
            "--seed": self.seed,
            "--workers": self.workers if method.parallel else None,
            "--memory-gb": memory_gb if self.method == "highs" else None,
            "--out": None if self.method == BOUND else out,
        }
        given = (f"{flag}={value}" for flag, value in flags.items() if value is not None)
        return [sys.executable, "-m", *method.words, str(folder), *given, "--json"]


def runs_of(case: Case, method: str, limit: float | None, workers: int, seeds: Sequence[int]) -> list[Run]:
    """One for each seed, or just one if the method draws no random numbers."""
    chosen: Sequence[int | None] = seeds if _EVERY_METHOD[method].seeded else [None]
    return [Run(case, method, None if limit is None else float(limit), workers, seed) for seed in chosen]
