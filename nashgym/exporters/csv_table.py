"""An instance as CSV."""

import csv
import io

from nashgym.allocators.base import ALLOCATORS
from nashgym.core.instance import Instance
from nashgym.importers.cells.dates import is_moment
from nashgym.importers.cells.roles import has_unit, may_describe_response, role_of, shows_export
from nashgym.importers.cells.text import TEXT_MARK, default_names, folded, stands_for_number, tidy
from nashgym.importers.layouts.disguises import look_like_ranks, lookalikes
from nashgym.importers.layouts.summaries import may_name_summary
from nashgym.usercode.rules import as_rule

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before a text that a spreadsheet would take for a formula, number or date.

    The result still needs CSV quoting, as `csv.writer` gives.
    """
    is_formula = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(_FORMULA_STARTS)
    if is_formula or text.startswith(TEXT_MARK) or stands_for_number(text) or is_moment(text):
        return TEXT_MARK + text
    return text


def to_csv(instance: Instance) -> str:
    """Return a row an item, which `load` reads back to the same values, supplies and names.

    Weights, predictions and the origin have no place in it.
    """
    header = ["item", *_headings(instance)]
    columns = [range(1, instance.items + 1), *instance.values.T.tolist()]
    if (instance.supplies != 1).any():
        header.append("supply")
        columns.append(instance.supplies.tolist())
    # Where the list separator is a semicolon, only quotes keep "a;=1" from becoming a formula.
    is_plain = all(name.replace(" ", "").isalnum() for name in header)
    text = io.StringIO()
    writer = csv.writer(
        text, lineterminator="\n", quoting=csv.QUOTE_MINIMAL if is_plain else csv.QUOTE_ALL
    )
    writer.writerow(header)
    text.writelines(",".join(map(repr, row)) + "\n" for row in zip(*columns, strict=True))
    return text.getvalue()


def lost_in_csv(instance: Instance) -> list[str]:
    """Return what `to_csv` leaves out although the ratio depends on it."""
    lost = {"weights": not instance.has_equal_weights, "predictions": predictions_matter(instance)}
    return [name for name, is_lost in lost.items() if is_lost]


def predictions_matter(instance: Instance) -> bool:
    """Return whether the instance may play otherwise on its true totals than on its predictions."""
    spec = instance.origin and instance.origin.allocator
    ignored = spec and ALLOCATORS.is_built_in(spec) and not as_rule(spec).may_use_predictions
    return not (ignored or instance.has_exact_predictions)


def _headings(instance: Instance) -> list[str]:
    """Return the names, marked wherever the reader would not take one as it stands."""
    defaults = default_names(instance.agents)
    if instance.agent_names is None:
        return defaults
    doubtful = (
        range(instance.agents) if look_like_ranks(instance.values) else lookalikes(instance.values)
    )
    seen: set[str] = set()
    headings = []
    for index, name in enumerate(instance.agent_names):
        has_meaning = role_of(name) or has_unit(name) or may_name_summary(name)
        has_meaning = has_meaning or shows_export(name) or may_describe_response(name)
        is_safe = name == tidy(name) == spreadsheet_text(name) and not has_meaning
        is_clear = index not in doubtful and name != defaults[index] and folded(name) not in seen
        headings.append(name if is_safe and is_clear else TEXT_MARK + name)
        seen.add(folded(name))
    return headings
