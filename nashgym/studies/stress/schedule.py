"""The games of a stress test, played side by side in sandboxes until its time is spent."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from nashgym.core.arrays import Floats
from nashgym.core.errors import AllocatorError, NashgymError, UserCodeError
from nashgym.processes.workers import Worker, next_message
from nashgym.results.fault import BREACH, Fault
from nashgym.results.standings import duration_text
from nashgym.results.worst_case import WorstCase
from nashgym.studies.stress.checks import Checker
from nashgym.studies.stress.contest import RIVALS_TURN, Carried, Contest, Result
from nashgym.studies.stress.games import MORE_AGENTS, Ladder, Step
from nashgym.studies.stress.soundness import StressTest
from nashgym.studies.stress.starts import floors_for, lottery_of
from nashgym.usercode.calls import HANG

# A game that was not asked for needs this long, however quick the rule, for its files and solves.
_SECONDS_A_VALUE = 4e-6
# A randomised rule needs many more runs than there are agents, or some seem to starve.
_MOST_AGENTS_IF_RANDOMISED = min(MORE_AGENTS)
# Its constructions tell more than any search, so it may take this part of a run that is behind.
_FOR_A_LATE_GAME = 0.08
# A game that was asked for is not given up because the published rules are slow to catch up.
_GRACE_FOR_RIVALS = 60.0
_A_FEW_PLAYS = 3
_CLOSING_SECONDS = 0.15  # for a process, and the exact check of a small find
_LEAST_SECONDS = 0.02
_LEAST_FOR_A_BREACH = 1.5  # seconds, since the starts alone would pass nearly any rule


def for_search(seconds: float) -> float:
    """Return how much of a game's seconds its search may take."""
    return max(seconds - _CLOSING_SECONDS, seconds / 2, _LEAST_SECONDS)


def finds_elsewhere(step: Step, cases: Iterable[WorstCase]) -> dict[str, Floats]:
    """Return the latest find that fits, under each constraint of which the step carries none."""
    game = step.game
    return {
        case.constraint: case.instance.values
        for case in cases
        if case.agents <= game.agents
        and case.items <= game.items
        and case.instance.has_equal_weights
        and (case.constraint != game.constraint.spec or step.kept == "weighted")
    }


@dataclass(eq=False)
class _Climber:
    """A ladder's games that are not over, and the sandboxes that play the first of them."""

    steps: Ladder
    carried: Carried = field(default_factory=Carried)
    workers: list[Worker] = field(default_factory=list)
    results: dict[Worker, Result] = field(default_factory=dict)  # each one's latest
    highest: float = 1.0  # the ratio in the games that are over
    end: float = 0.0  # when they should be done
    deadline: float = 0.0  # when they are given up

    @property
    def waiting_share(self) -> float:
        return sum(step.share for step in self.steps[bool(self.workers) :])


class Schedule:
    """This plays the ladders on `jobs` cores, and adds each game to the test's findings."""

    def __init__(self, test: StressTest, ladders: list[Ladder], jobs: int) -> None:
        self._test = test
        self._jobs = jobs
        self._order = [step for ladder in ladders for step in ladder]
        self._climbers = [_Climber(list(ladder)) for ladder in ladders]
        self._cases: dict[int, WorstCase] = {}  # by the id of the step

    def run(self) -> None:
        try:
            while not self._test.keeps_hanging and self._start_what_fits():
                self._wait()
            if self._test.keeps_hanging:
                self._test.note("The other searches were left out, because it hangs.")
        finally:
            for climber in self._climbers:
                for worker in climber.workers:
                    worker.close()
            for step in self._order:
                if step.kept and id(step) in self._cases:
                    getattr(self._test.findings, step.kept).append(self._cases[id(step)])

    @property
    def _running(self) -> dict[Worker, _Climber]:
        return {worker: climber for climber in self._climbers for worker in climber.workers}

    def _start_what_fits(self) -> bool:
        """Give each free core the smallest game that may start. Return whether any game runs."""
        while free := self._jobs - len(self._running):
            idle = [climber for climber in self._climbers if climber.steps and not climber.workers]
            if not idle:
                break
            # Cores that no other ladder can use search the same game from other seeds.
            copies = max(free // len(idle), 1)
            self._start(min(idle, key=lambda climber: climber.steps[0].game.agents), copies)
        return bool(self._running)

    def _seconds_for(self, climber: _Climber) -> float:
        """Return the next game's part of the time that is left, to all and to its own ladder."""
        left = max(self._test.seconds_left, 0)
        now = time.monotonic()
        taken = sum(max(other.end - now, 0) for other in self._running.values())
        waiting = sum(other.waiting_share for other in self._climbers)
        a_share = min((left * self._jobs - taken) / waiting, left / climber.waiting_share)
        return max(a_share * climber.steps[0].share, 0)

    def _start(self, climber: _Climber, copies: int) -> None:
        test = self._test
        step = climber.steps[0]
        seconds = max(self._seconds_for(climber), _LEAST_FOR_A_BREACH * step.seeks_breach)
        if reason := self._why_not(step, climber.carried, seconds):
            self._leave_out(climber.steps.pop(0), reason)
            return
        test.show(f"searching {step.game}")
        for name in floors_for(step.game):
            lottery_of(name)  # read once here, and not in each sandbox
        checker = self._checker_for(step)
        climber.end = time.monotonic() + seconds
        climber.deadline = test.deadline_for(max(seconds, _FOR_A_LATE_GAME * test.seconds))
        elsewhere = finds_elsewhere(step, self._cases.values())
        for copy in range(copies):
            seed = checker.seed + copy
            contest = Contest(step, checker, climber.carried, for_search(seconds), seed, elsewhere)
            climber.workers.append(test.sandbox.start(contest.run))

    def _checker_for(self, step: Step) -> Checker:
        checker = self._test.checker
        return checker if step.was_asked_for else checker.outside_the_games()

    def _why_not(self, step: Step, carried: Carried, seconds: float) -> str | None:
        game = step.game
        if self._test.is_late:
            return "the time was up"
        if step.kept != "further" or game.agents < min(MORE_AGENTS):
            return None
        if self._test.checker.is_randomised and game.agents > _MOST_AGENTS_IF_RANDOMISED:
            return "a randomised rule needs too many runs for so many agents"
        one_play = carried.seconds_an_item * game.items
        needed = one_play + _SECONDS_A_VALUE * math.prod(game.shape)
        if needed > max(seconds, _FOR_A_LATE_GAME * self._test.seconds):
            return f"there was no time for a first play, of about {duration_text(needed)}"
        return None

    def _leave_out(self, step: Step, reason: str) -> None:
        if step.kept == "further":
            self._test.findings.left_out[str(step.game)] = reason
        elif step.seeks_breach:
            self._test.findings.left_out[f"the search for a breach in {step.game}"] = reason
        else:
            self._test.note_slowness()

    def _wait(self) -> None:
        running = self._running
        first_due = min(running.values(), key=lambda climber: climber.deadline)
        try:
            worker, message = next_message(running, first_due.deadline)
        except TimeoutError:
            worker = first_due.workers[0]
            message = TimeoutError("it took too long")
        climber = running[worker]
        if isinstance(message, Result):
            climber.results[worker] = message
            return
        if message == RIVALS_TURN:
            if climber.steps[0].kept != "further":
                climber.deadline += _GRACE_FOR_RIVALS
            return
        climber.workers.remove(worker)
        worker.close()
        step = climber.steps[0]
        if isinstance(message, TimeoutError) and climber.results:
            if step.kept != "further":  # a draft's claims are unchecked
                self._test.note_slowness()
        elif isinstance(message, BaseException):
            self._failed(step, message)
        elif not climber.results and not climber.workers:
            self._found_nothing(step)
        if not climber.workers:
            self._finish(climber)

    def _found_nothing(self, step: Step) -> None:
        within = " within the range of values" if step.value_range else ""
        if step.was_asked_for:
            raise NashgymError(f"no legal instance{within} was found for {step.game}")
        self._test.findings.left_out[str(step.game)] = f"no legal instance{within} was found"

    def _failed(self, step: Step, error: BaseException) -> None:
        is_slow = isinstance(error, UserCodeError) and error.kind == HANG
        is_rules = isinstance(error, AllocatorError)
        is_larger = step.kept == "further" and step.game.agents >= min(MORE_AGENTS)
        # Patience is meant for small games, and a user's constraint may not allow a large one.
        is_excused = is_larger and isinstance(error, NashgymError) and (is_slow or not is_rules)
        if isinstance(error, TimeoutError) or is_excused:
            self._leave_out(step, str(error))
        elif isinstance(error, AllocatorError):
            self._test.stopped_by(Fault.of(error))
        else:
            raise error

    def _keep(self, climber: _Climber, step: Step, result: Result) -> None:
        """Keep a game's result, unless a few plays have left it below the smaller game's."""
        self._test.findings.left_out.pop(str(step.game), None)  # another seed has finished it
        ratio = result.case.ratio or math.inf
        is_glimpse = step.kept == "further" and result.case.evaluations <= _A_FEW_PLAYS
        if is_glimpse and ratio < climber.highest:
            self._leave_out(step, "the few plays that there was time for found nothing worse")
            climber.carried = replace(result.carried, finds=climber.carried.finds)
            return
        self._cases[id(step)] = result.case
        climber.carried = result.carried
        climber.highest = max(climber.highest, ratio)

    def _finish(self, climber: _Climber) -> None:
        step = climber.steps.pop(0)
        results = list(climber.results.values())
        climber.results = {}
        if results:
            best = max(results, key=lambda result: result.case.ratio or math.inf)
            self._keep(climber, step, best)
        findings = self._test.findings
        if step.seeks_breach and results:
            evaluations = sum(result.case.evaluations for result in results)
            findings.breach_searches[str(step.game)] = evaluations
        for fault in filter(None, (result.fault for result in results)):
            self._test.report(fault, self._checker_for(step))
        if any(fault.kind == BREACH for fault in findings.faults):  # one is enough
            for other in self._climbers:
                waiting = slice(bool(other.workers), None)
                other.steps[waiting] = [s for s in other.steps[waiting] if not s.seeks_breach]
