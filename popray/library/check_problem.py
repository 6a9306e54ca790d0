"""`popray.check_problem`: testing a `Problem`, or an optimiser for the CDN problem, before a long run."""

from popray.cdn.model.instance import Instance
from popray.common.budget import Budget
from popray.popmusic.pool import Optimiser
from popray.popmusic.problem import Problem
from popray.popmusic.problem_check import ProblemCheck, ProblemChecker
from popray.solving.settings import Settings
from popray.workers.pickling import pack


def check_problem(
    problem: Problem | Instance,
    *,
    optimiser: Optimiser | None = None,
    r: int | None = None,
    rounds: int = 10,
    seed: int = 0,
    random: bool = True,
) -> ProblemCheck:
    """Run a few subproblems on a copy of a problem, and report each rule of the protocol that it breaks.

    An `Instance` stands for the CDN problem on it. `optimiser` is tried in place of the problem's own.
    With `random=False`, it may leave its generator unused.
    """
    settings = Settings(r=r, seed=seed, workers=1, optimiser=optimiser)
    if isinstance(problem, Instance):
        problem, optimiser = _delivery_problem(problem, settings), None
    return ProblemChecker(problem, optimiser, pack, seed).run(r or getattr(problem, "r", 4), rounds, random)


def _delivery_problem(instance: Instance, settings: Settings) -> Problem:
    from popray.cdn.initial.first_plan import drafted_plan
    from popray.cdn.model.crew import Crew
    from popray.cdn.model.model import build_model
    from popray.cdn.warmup import ensure_compiled
    from popray.solving.cdn import defaults, methods  # which a user's own problem has no need to load

    ensure_compiled()
    settings = defaults.with_defaults(instance, settings)
    crew = Crew(build_model(instance, settings.shards or 1))
    return methods.problem_for(crew, drafted_plan(instance, crew, settings.seed, Budget()), settings)
