"""All that an experiment does differently for a CDN instance and for any other `Problem`."""

import pickle
from typing import Any

import numpy as np

from popray.cdn.model.fingerprint import fingerprint
from popray.cdn.model.instance import Instance
from popray.cdn.model.model import build_model
from popray.cdn.model.plan import Plan
from popray.cdn.solution.serialisation import load_master
from popray.errors import InputError
from popray.experiments.design import Setting
from popray.popmusic.problem import Problem, digest_of
from popray.run import generic
from popray.run.context import RunContext
from popray.run.result import SearchResult
from popray.run.settings import Settings
from popray.runtime.parcels import pack
from popray.solver import runner
from popray.solver.defaults import with_defaults

Subject = Instance | Problem
Arrays = dict[str, np.ndarray]


def describe(subject: Subject) -> dict[str, Any]:
    """For the experiment's manifest."""
    if not isinstance(subject, Instance):
        parts = int(subject.parts)
        return {"source": None, "fingerprint": digest_of(subject), "servers": parts, "parts": parts}
    return {
        "source": subject.source,
        "fingerprint": fingerprint(subject),
        "servers": len(subject.servers),
        "parts": int(np.count_nonzero(subject.servers.disk_mb)),
    }


def require_fit(subject: Subject, setting: Setting) -> None:
    if not isinstance(subject, Instance):
        generic.require_general(setting.values)
        if setting.start is not None:
            raise InputError("start is for CDN instances only: a Problem holds its own. Leave it out.")


def run_on(subject: Subject, settings: Settings, plan: Plan | None, shared: Arrays | None) -> SearchResult:
    """`plan` is the user's start, and `shared` the one that the experiment made."""
    if not isinstance(subject, Instance):
        copy = pickle.loads(pack(subject))
        return generic.run(lambda _: copy, copy.parts, RunContext(settings))
    ready = None
    if shared is not None:
        model = build_model(subject, with_defaults(subject, settings).shards or 1)
        ready = model, load_master(model, shared)
    return runner.run(subject, RunContext(settings), start=plan, ready=ready)
