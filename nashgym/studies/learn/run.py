"""`learn` trains an allocator for a game, in a folder that survives a kill."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashgym.adversaries.search.runtime import Budget
from nashgym.adversaries.search.warmup import warm_up
from nashgym.allocators.learned import NetworkRule
from nashgym.allocators.network_file import RECORD, HomeGame, is_learnable, read_network
from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.display import listing
from nashgym.core.errors import InputError, Interrupted, require, whole_number
from nashgym.core.progress import Progress, silent
from nashgym.disk.atomic import PathLike, locked, rescue, write_atomically
from nashgym.files import save
from nashgym.game.game import Game, GameOptions, Match
from nashgym.game.home_game import constraint_of
from nashgym.numeric.network import Network
from nashgym.processes.crew import crew_of
from nashgym.processes.supervisor import deferred_interrupt
from nashgym.processes.workers import job_count
from nashgym.results.learning import Learning, LearningRun
from nashgym.results.stored import load_as, refuse_other_kinds
from nashgym.studies.learn import folder
from nashgym.studies.learn.closing import close, rivals_in
from nashgym.studies.learn.descent import Descent, first_network
from nashgym.studies.learn.rounds import ROUNDS_END, Learner
from nashgym.usercode.calls import watched
from nashgym.usercode.constraints import ConstraintLike
from nashgym.usercode.objectives import ObjectiveLike
from nashgym.usercode.rules import Rule, folder_spec

DEFAULT_SECONDS = 120.0
# A long stream is among them, since many faint items lead a network where few large ones do not.
DEFAULT_SIZES = "4x8,8x16,6x48,16x32"


@watched
def learn(
    constraint: ConstraintLike | None = None,
    agents: int | None = None,
    items: int | None = None,
    *,
    out: PathLike,
    sizes: str | Sequence[Sequence[int]] | None = None,
    objective: ObjectiveLike | None = None,
    weights: ArrayLike | None = None,
    predictions: str | None = None,
    seconds: float | None = None,
    evaluations: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    patience: float | None = None,
    progress: Progress = silent,
) -> Learning:
    """Train an allocator with a good worst case in a game, and attack it afresh.

    Args:
        constraint, agents, items, weights, predictions, patience: as for `attack`.
        objective: "nash", which is the default, or a p-mean, as in "p-mean:p=-1".
        out: the folder, which is then an allocator. An unfinished run in it is continued, with
            its own settings for all that you leave out.
        sizes: as in "4x8,8x16" or [(4, 8), (8, 16)], in place of `agents` and `items`. If no size
            and no weights are given, they are 4x8, 8x16, 6x48 and 16x32.
        seconds, evaluations: the budget over all resumptions, of which a fifth is for the closing
            attacks. By default it is that of the unfinished run, or else 120 seconds. The same seed
            and evaluations give the same allocator, whatever `jobs` is.
        seed: that of all randomness; 0 by default.
        jobs: the processes that share the work; by default one for each core.
        resume: continue a finished run too, up to a larger budget.
        overwrite: start afresh, whatever is in `out`.
        progress: called with the part done and a status.

    On Ctrl-C it raises `Interrupted`, and the folder has the best allocator of the rounds so far.
    """
    require(not (resume and overwrite), "give --resume or --force, not both")
    budget = Budget.of(seconds, evaluations, DEFAULT_SECONDS)
    jobs = job_count(jobs)
    out = Path(out)
    refuse_other_kinds(out, Learning)
    asked = GameOptions(constraint, agents, items, objective, weights, predictions)
    with locked(out, "learning"):
        has_record = (out / RECORD).exists()
        checkpoint = None
        if has_record and not overwrite:
            earlier = load_as(Learning, out)
            games = _games_to_resume(earlier, asked, sizes, seed)
            is_given = seconds is not None or evaluations is not None
            run = _run_to_resume(earlier, budget if is_given else None, resume)
            network, home = read_network(out / RECORD)
            checkpoint = folder.Checkpoint.read(out, network, home)
        else:
            require(not resume, f"{out} holds no run to resume")
            is_open = sizes is None and agents is None and items is None and weights is None
            games = asked.at_sizes(DEFAULT_SIZES if is_open else sizes)
            home = _home_of(games)
            folder.claim(out, overwrite)
            run = LearningRun(
                whole_number("seed", seed or 0, 0), budget.seconds, budget.evaluations
            )
            network = first_network(games, np.random.default_rng(run.seed))
        prepare = partial(_warmed_up, games, home, network)
        prepare()
        saver = _Saver(out)
        try:
            with crew_of(jobs, prepare) as crew:
                learner = Learner(games, home, network, run, crew, progress, saver.save_round)
                if checkpoint:
                    learner.resume(checkpoint)
                else:
                    learner.open()
                    if not has_record:  # an earlier rule makes way only for one that has trained
                        saver.save_round(learner)
                learner.play_rounds(first=len(run.curve) + 1)
                saver.save_closing(learner)
        except KeyboardInterrupt:
            if not (saver.has_saved or checkpoint):
                raise KeyboardInterrupt from None
            raise Interrupted(load_as(Learning, out)) from None
        return load_as(Learning, out)


def _home_of(games: list[Game]) -> HomeGame:
    game = games[0]
    require(
        is_learnable(game.objective),
        f"learn takes the objective nash or p-mean:p=P, not {game.objective.spec}",
    )
    return HomeGame(
        constraint=game.constraint.spec,
        objective=game.objective.spec,
        weights=game.weights.tolist() if game.unequal_weights else None,
        predictions=game.prediction_mode,
        sizes=[[each.agents, each.items] for each in games],
    )


def _games_to_resume(
    earlier: Learning, asked: GameOptions, sizes: Any, seed: int | None
) -> list[Game]:
    """Return the folder's games, or say how those that are asked for differ from them."""
    home = earlier.game
    require(
        asked.constraint is not None or CONSTRAINTS.is_built_in(home.constraint),
        f"{earlier.folder} was trained under {home.constraint}; give that as --constraint again",
    )
    if sizes is None and asked.agents is None and asked.items is None:
        sizes = home.sizes
    stored = GameOptions(**home.options)._replace(agents=None, items=None)
    games = asked.otherwise(stored).at_sizes(sizes)
    before = asdict(home) | {"seed": earlier.run.seed}
    now = asdict(_home_of(games)) | {"seed": earlier.run.seed if seed is None else seed}
    own = constraint_of(home)
    if own and own.is_within(games[0].constraint) and games[0].constraint.is_within(own):
        del now["constraint"]  # it is only written in another way
    changed = [f"{name} {before[name]}" for name in now if before[name] != now[name]]
    require(
        not changed,
        f"{earlier.folder} holds a run with the {listing(changed)}; leave those options out to go "
        "on with it, or use another --out",
    )
    return games


def _run_to_resume(earlier: Learning, budget: Budget | None, resume: bool) -> LearningRun:
    """Return the folder's run with the budget that it goes on with, or say why it cannot."""
    out = earlier.folder
    run = earlier.run
    require(
        resume or not earlier.finished,
        f"{out} holds a finished run; extend it with --resume and a larger budget, "
        "or replace it with --force",
    )
    before = Budget(run.budget_seconds, run.budget_evaluations)
    budget = budget or before
    run = replace(run, budget_seconds=budget.seconds, budget_evaluations=budget.evaluations)
    if not earlier.finished:
        return run
    # Its closing attacks are made again, so they no longer count.
    rounds = before.part(ROUNDS_END)
    seconds = min(run.seconds, rounds.seconds or math.inf)
    evaluations = min(run.evaluations, rounds.evaluations or run.evaluations)
    room = budget.part(ROUNDS_END)
    require(
        seconds < (room.seconds or 0) or evaluations < (room.evaluations or 0),
        f"{out} has had {run.evaluations:,} evaluations in {run.seconds:.0f} s; "
        "the budget counts those, so give a larger one",
    )
    return replace(run, seconds=seconds, evaluations=evaluations, closing=[])


def _warmed_up(games: list[Game], home: HomeGame, network: Network) -> list[Game]:
    """Return the games, once the kernels are loaded, so that no clock counts that."""
    rule = Rule("the network", NetworkRule(network, home))
    for game in games:
        warm_up(Match(rule, game))
    for rival in rivals_in(games[0]):
        warm_up(Match(rival, games[0]))
    plain = [GameOptions(objective=games[0].objective).make()]  # a user's may admit nothing
    descent = Descent.fresh(plain, network, np.random.default_rng(0))
    descent.run(network, [descent.crowds[0].values.copy()], Budget(evaluations=1), 0, plain)
    return games


class _Saver:
    """This writes a run to its folder, or rescues the network if the folder fails."""

    def __init__(self, out: Path) -> None:
        self._out = out
        self.has_saved = False

    def save_round(self, learner: Learner) -> None:
        with self._saving(learner, learner.best().network):
            learner.checkpoint().write(self._out)
        folder.forget_closing(self._out)

    def save_closing(self, learner: Learner) -> None:
        best, learner.run.closing, instances = close(learner, folder_spec(self._out))
        with self._saving(learner, best.network):
            for size, instance in zip(learner.run.closing, instances, strict=True):
                save(instance, self._out / size.file, overwrite=True)

    @contextlib.contextmanager
    def _saving(self, learner: Learner, network: Network) -> Iterator[None]:
        """Write the record after the block's files, so that a folder that has one is whole."""
        learner.count()
        text = folder.record_text(network, learner.home, learner.run)
        with deferred_interrupt() as pressed:
            try:
                yield
                write_atomically(self._out / RECORD, text)
            except InputError as error:
                place = rescue(f"nashgym-rescued-{RECORD}", text)
                advice = f"; put {place} into a folder as {RECORD} to play it" if place else ""
                raise InputError(f"{error}{advice}") from None
            self.has_saved = True
        if pressed.is_set():
            raise KeyboardInterrupt
