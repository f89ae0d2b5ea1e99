"""Training on several cores: each is an island that runs rounds of its own.

The islands train in legs. After each, they report to the first, which keeps the run's record, and
all go on with the best policy that any has found. They wait for each other there, so a budget of
steps gives the same policy again.
"""

import contextlib
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from nashgym.adversaries.learned.folder import Run
from nashgym.adversaries.learned.trainer import Best, Trainer, lean_torch
from nashgym.adversaries.search.runtime import Budget, Find
from nashgym.game.game import Match
from nashgym.processes.workers import Worker, next_message, use_one_thread
from nashgym.usercode.seeds import seeded_globals

_LEGS = 25  # a killed run loses the other islands' last leg, and each leg ends in a short wait


class _Leg(NamedTuple):
    """`began` is when the run would have begun had it never paused, on a clock that all share."""

    end: float
    began: float
    best: Best


class _Report(NamedTuple):
    steps: int
    best: Best
    finds: list[Find | None]


def train_together(
    trainer: Trainer, after_update: Callable[[], bool], tensorboard: Path | None
) -> None:
    """Train until the budget is spent, or `after_update` returns True."""
    run = trainer.run
    logger = Logger(None, [TensorBoardOutputFormat(str(tensorboard))] if tensorboard else [])
    with contextlib.ExitStack() as stack:
        stack.callback(logger.close)
        job = partial(_serve, trainer.matches, run, trainer.budget, trainer.islands)
        workers = [
            stack.enter_context(contextlib.closing(Worker(partial(job, island))))
            for island in range(1, trainer.islands)
        ]
        began = time.monotonic() - run.seconds
        is_stopped = False
        while trainer.spent < 1 and not is_stopped:
            end = min(trainer.spent + 1 / _LEGS, 1) if workers else 1
            for worker in workers:
                worker.tell(_Leg(end, began, trainer.best))
            is_stopped = trainer.train_until(end, after_update, logger)
            for worker in workers if is_stopped else []:
                worker.tell(None)
            for report in _reports(workers):
                run.steps += report.steps
                trainer.consider(report.best)
                trainer.record(report.finds)
            if workers:
                run.seconds = time.monotonic() - began
        if not is_stopped:
            trainer.finish(logger)


def _reports(workers: list[Worker]) -> list[_Report]:
    """Return each worker's report, in an order that timing does not decide."""
    reports: dict[Worker, _Report] = {}
    while waiting := [worker for worker in workers if worker not in reports]:
        worker, message = next_message(waiting)
        if isinstance(message, BaseException):
            raise message
        reports[worker] = message
    return [reports[worker] for worker in workers]


def _serve(
    matches: list[Match], run: Run, budget: Budget, islands: int, island: int, owner: Connection
) -> None:
    use_one_thread()
    with lean_torch(), seeded_globals(run.seed + island):
        trainer = Trainer(matches, run, budget, island=island, islands=islands)
        goes_on = bool(run.steps or run.warm_start)
        while leg := owner.recv():
            run.seconds = time.monotonic() - leg.began
            trainer.consider(leg.best)
            if goes_on:
                trainer.return_to_best()
                goes_on = False
            before = run.steps
            trainer.train_until(leg.end, owner.poll)
            if trainer.spent >= 1:
                trainer.evaluate()
            finds = [search.leader() for search in trainer.searches]
            owner.send(_Report(run.steps - before, trainer.best, finds))
