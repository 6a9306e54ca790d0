"""All that an experiment does differently for a CDN instance and for any other `Problem`."""

import pickle
from typing import Any

import numpy as np

from popray import methods, optimising, solver
from popray.cdn.instance import Instance
from popray.cdn.plan import Plan
from popray.cdn.saving import fingerprint, load_master
from popray.errors import InputError
from popray.experiments.design import Setting
from popray.popmusic.problem import Problem, digest_of
from popray.result import Searched
from popray.running import Running
from popray.runtime.parcels import pack
from popray.settings import Settings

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
        optimising.require_general(setting.values)
        if setting.start is not None:
            raise InputError("start is for CDN instances only: a Problem holds its own. Leave it out.")


def run_on(subject: Subject, settings: Settings, plan: Plan | None, shared: Arrays | None) -> Searched:
    """`plan` is the user's start, and `shared` the one that the experiment made."""
    if not isinstance(subject, Instance):
        copy = pickle.loads(pack(subject))
        return optimising.run(lambda _: copy, copy.parts, Running(settings))
    ready = None
    if shared is not None:
        model = methods.model_for(subject, settings)
        ready = model, load_master(model, shared)
    return solver.run(subject, Running(settings), start=plan, ready=ready)
