"""What search climbs on the runs of one or several rules, and the interval of an estimate."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.game.runs import Played
from nashgym.objectives.base import LARGEST_LOG_RATIO, Objective, Play, WelfareRatio
from nashgym.objectives.fairness import Fairness

_CONFIDENCE = 0.95
_RESAMPLES = 400  # the width of an interval is then good to about 5%
# A resample is as noisy as a mean of this part of the runs. With less noise it would miss the ties
# in a ratio that is a maximum, such as envy, and give too narrow an interval.
_PART_RESAMPLED = 1 / 36
_VALUES_AT_ONCE = 2_000_000  # 16 MB, for each array that an objective makes


def search_scores(
    objective: Objective,
    played: Sequence[Played],
    thresholds: Floats | None = None,
    duals: Floats | None = None,
) -> Floats:
    """Return each instance's mean log ratio over the rules that `played` it, as search climbs it.

    Where a fairness property holds, the score is below 0 by its margin. `thresholds` and `duals`
    are as in `Objective.log_ratios`.
    """
    first = played[0].mean
    if len(played) == 1 and not played[0].runs.scores_each:
        return _unclamped(objective, first, thresholds, duals)

    def mean_of(log_ratios: Callable[[Play], Floats], is_margin: bool = False) -> Floats:
        by_run = (log_ratios(each.scored).reshape(len(first.worth), -1) for each in played)
        by_rule = np.column_stack([_mean_of_runs(logs, is_margin) for logs in by_run])
        return _mean_of_rules(by_rule, is_margin)

    if not isinstance(objective, WelfareRatio):
        return mean_of(lambda play: _unclamped(objective, play), isinstance(objective, Fairness))
    # All the plays of an instance have one optimum, which is solved once or not at all.
    gaps = mean_of(lambda play: _welfare_gaps(objective, first, play))
    if thresholds is not None:
        thresholds = np.where(
            gaps == np.inf, -np.inf, thresholds - np.minimum(gaps, LARGEST_LOG_RATIO)
        )
    scores = objective.log_ratios(first, thresholds, duals) + gaps
    return np.where(np.isinf(scores), scores, scores.clip(0, LARGEST_LOG_RATIO))


def _unclamped(
    objective: Objective, play: Play, thresholds: Floats | None = None, duals: Floats | None = None
) -> Floats:
    """Return log ratios with a slope. A fairness ratio is flat where its property holds."""
    if isinstance(objective, Fairness):
        return objective.unclamped(play)
    return objective.log_ratios(play, thresholds, duals)


def _mean_of_runs(logs: Floats, is_margin: bool) -> Floats:
    """Return each row's mean over its finite entries, less the log of their part of the row.

    So search gains both from more starved runs and from a higher ratio in the rest.
    """
    is_fed = logs < np.inf
    fed = is_fed.mean(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        means = _mean_of_rules(np.where(is_fed, logs, 0.0), is_margin) / fed - np.log(fed)
    return np.where(fed > 0, means, np.inf)


def as_climbed(log_ratio: float, starved_fraction: float | None) -> float:
    """Return an estimate's log ratio as search climbs it, so that starving is never a gain."""
    fed = 1 - (starved_fraction or 0)
    return log_ratio - math.log(fed) if fed else math.inf


def _mean_of_rules(logs: Floats, is_margin: bool) -> Floats:
    """Return each row's mean. A margin counts only while no play has a breach."""
    if not is_margin:
        return np.asarray(logs.mean(axis=1))
    worst = logs.max(axis=1)
    return np.where(worst > 0, np.maximum(logs, 0).mean(axis=1), worst)


def _welfare_gaps(objective: WelfareRatio, reference: Play, plays: Play) -> Floats:
    """Return by how much each of an instance's `plays` has a higher log ratio than `reference`.

    That is 0 where the reference has no welfare, since its own ratio is then unbounded.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        welfare = objective.log_welfare(reference)[:, None]
        gaps = welfare - objective.log_welfare(plays).reshape(len(welfare), -1)
    return np.where(welfare > -np.inf, gaps, 0.0)


def mixed_log_ratios(
    objective: Objective, played: Played, log_ratio: float, mixtures: Floats | None = None
) -> Floats:
    """Return the log ratio of each run of one instance, or of each weighted mean of the runs.

    `log_ratio` is that of the mean shares, and `mixtures` has a row of weights for each mean.
    """
    each = played.each
    utilities = each.utilities if mixtures is None else mixtures @ each.utilities
    if isinstance(objective, WelfareRatio):
        gaps = _welfare_gaps(objective, played.mean, each._replace(utilities=utilities))[0]
        logs = log_ratio + gaps
        return np.where(logs == np.inf, logs, logs.clip(0, LARGEST_LOG_RATIO))
    _, items, agents = each.worth.shape
    step = max(_VALUES_AT_ONCE // (agents * (items + agents)), 1)  # envy compares all pairs
    scores = []
    for start in range(0, len(utilities), step):
        part = slice(start, start + step)
        shares = (
            each.shares[part] if mixtures is None else np.tensordot(mixtures[part], each.shares, 1)
        )
        copies = played.mean.repeated(len(shares))
        scores.append(
            objective.log_ratios(copies._replace(shares=shares, utilities=utilities[part]))
        )
    return np.concatenate(scores)


def margin_of_mean(logs: Floats) -> float:
    """Return half the width of Student's interval for the mean of independent log ratios."""
    if len(logs) == 1:
        return math.inf
    return _student_quantile(len(logs) - 1) * float(logs.std(ddof=1)) / math.sqrt(len(logs))


def margin_of_mean_shares(objective: Objective, played: Played, log_ratio: float) -> float:
    """Return half the width of a bootstrap interval for the log ratio of the mean shares.

    It is symmetric, so that it also covers the bias that noise in the shares gives a convex ratio.
    """
    count = played.runs.count
    rng = np.random.default_rng(0)
    mixtures = rng.dirichlet(np.full(count, _PART_RESAMPLED), _RESAMPLES)
    errors = np.abs(mixed_log_ratios(objective, played, log_ratio, mixtures) - log_ratio)
    errors *= math.sqrt(_PART_RESAMPLED + 1 / count)  # to the spread of a mean of all the runs
    errors /= 1 - math.sqrt(_PART_RESAMPLED)  # at a tie, the estimate has already risen this much
    # Resampling few runs understates their spread, by the factor that Student's interval adds.
    widening = _student_quantile(count - 1) / _student_quantile(math.inf)
    widening *= math.sqrt(count / (count - 1))
    return widening * float(np.sort(errors)[int(_CONFIDENCE * _RESAMPLES)])


def _student_quantile(freedom: float) -> float:
    from scipy.special import stdtrit  # slow to import, and only a randomised rule needs it

    return float(stdtrit(freedom, (1 + _CONFIDENCE) / 2))
