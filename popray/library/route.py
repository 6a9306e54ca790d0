"""`popray.route`: the best deliveries for a given placement."""

from collections.abc import Callable
from contextlib import closing

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popray.cdn.flow.router import route_placement
from popray.cdn.initial.packing import pack
from popray.cdn.model.crew import Crew
from popray.cdn.model.fingerprint import fingerprint
from popray.cdn.model.instance import Instance, has_placement_rules
from popray.cdn.model.model import Model, build_model
from popray.cdn.model.plan import Plan
from popray.cdn.model.rules import is_movable
from popray.cdn.solution.master import held_of, plan_of
from popray.cdn.warmup import ensure_compiled
from popray.common.arrays import Flags
from popray.common.cores import usable_cores
from popray.common.formatting import counted
from popray.io.folders.uris import PathLike
from popray.io.instance.capacity_checks import require_memory_to_plan
from popray.io.instance.files import as_instance
from popray.io.plans import number_placement
from popray.solving.cdn.bottlenecks import rank_bottlenecks, with_bottlenecks
from popray.solving.cdn.result import Routed
from popray.solving.cdn.validation import checked_plan
from popray.workers.in_process import InProcessPool


def route(instance: Instance | PathLike, plan: Plan | PathLike) -> Routed:
    """Serve an instance's requests from a plan's placement, at the least cost.

    The placement may have been made for other demand. It is changed only as far as the rules require,
    and the result's notes say how.
    """
    return route_plan(instance, plan, lambda: None)


def route_plan(
    instance: Instance | PathLike, plan: Plan | PathLike, compiling: Callable[[], object]
) -> Routed:
    instance = as_instance(instance)
    require_memory_to_plan(instance)
    placement, unknown = number_placement(instance, plan)
    ensure_compiled(compiling, contents=0)
    model = build_model(instance)
    wanted = held_of(model, placement)
    held = pack(instance, wanted)
    notes = []
    if len(unknown) > 0:
        notes.append(f"Ignored {_some(unknown)} that the instance lacks.")
    if (placement.last_period >= instance.periods).any():
        notes.append(
            f"Ignored what the placement holds after period {instance.periods - 1}, the instance's last."
        )
    with closing(InProcessPool(usable_cores())) as pool:
        master = route_placement(Crew(model, pool), held)
    routed = plan_of(master)
    checked = checked_plan(instance, routed)
    notes += _changes(instance, model, wanted, held)
    figures = checked.cost, checked.terms, checked.service
    if (shortage := checked.shortage) is not None:
        shortage = with_bottlenecks(shortage, rank_bottlenecks(instance, master.price, master.load))
    return Routed(
        routed.named(instance), *figures, notes, instance.source, fingerprint(instance), shortage=shortage
    )


def _changes(instance: Instance, model: Model, wanted: Flags, held: Flags) -> list[str]:
    contents, period = instance.contents, np.arange(instance.periods)
    free = is_movable(model.contents[:, None], period)
    added, dropped = np.asarray((held & ~wanted).any(axis=2)), np.asarray((wanted & ~held).any(axis=2))
    new = np.asarray(~wanted.any(axis=(1, 2)))
    unplaced = new & ((held[np.arange(len(new)), :, contents.origin] < free).any(axis=1))
    rules, unfit = "life, start and origin", "did not fit the disks"
    if has_placement_rules(instance):
        rules = "life, start, origin, pin and replicas"
        unfit = "were banned, too many, or did not fit the disks"
    changes = [
        (new & ~unplaced, "Kept at their origin {} that the placement lacks."),
        (
            unplaced,
            "Found other servers for {} that the placement lacks, and that do not fit at their origin.",
        ),
        (~new & added.any(axis=1), f"Added replicas of {{}}, as the rules {rules} require."),
        (
            (dropped & ~free).any(axis=1),
            "Dropped replicas of {}, held outside their life or in its first period.",
        ),
        ((dropped & free).any(axis=1), f"Dropped replicas of {{}}, which {unfit}."),
    ]
    return [text.format(_some(pc.filter(contents.name, which))) for which, text in changes if which.any()]


def _some(names: pa.Array) -> str:
    shown = ", ".join(f'"{name}"' for name in names[:3].to_pylist()) + (", …" if len(names) > 3 else "")
    return f"{counted(len(names), 'content')} ({shown})"
