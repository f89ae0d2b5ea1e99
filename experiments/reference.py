"""Write the docs' tables that come from the registries, the API reference, and two pictures."""

import nashgym
from experiments import api_reference
from experiments.common import ROOT, Experiment
from nashgym.allocators.base import ALLOCATORS
from nashgym.core.display import Table
from nashgym.report import plot_floor, plot_instance
from nashgym.studies.catalogue import catalogue
from nashgym.usercode.rules import as_rule


def tables() -> dict[str, Table]:
    specs = [*ALLOCATORS.built_in, "half-and-half:ratio=4", "rounded-greedy:ratio=4"]
    rows = [
        [
            spec.replace("=4", "=…"),
            bound.objective,
            bound.formula,
            bound.kind,
            bound.assumes,
            bound.source,
        ]
        for spec in sorted(specs)
        for bound in as_rule(spec).guarantees()
    ]
    header = ["allocator", "objective", "bound", "kind", "assumes", "source"]
    # Floors and agents are shown with their methods, by experiments of their own.
    named = {kind: table for kind, table in catalogue().items() if kind not in ("floors", "agents")}
    return named | {"guarantees": Table(header, rows)}


def main() -> None:
    experiment = Experiment(__doc__)
    for name, table in tables().items():
        experiment.table(name, table.header, table.rows)
    if experiment.options.publish:
        (ROOT / "docs" / "api.md").write_text(api_reference.page(), encoding="utf-8")
    experiment.figure("floor", plot_floor("floor:balanced-1-4x6"))
    simple = nashgym.simplify("record:set-aside-greedy-balanced-1-4x8")
    experiment.figure("instance", plot_instance(simple.replay))


if __name__ == "__main__":
    main()
