"""The examples in the docs run, page by page, in an empty folder and on small budgets.

A block with `title=NAME` is written to that file. In a shell block, the lines that call nashgym
run, and must exit with 0 unless a comment says `exits N`.
"""

import re
import shlex
from pathlib import Path

import pytest

import nashgym
from experiments import api_reference
from experiments.common import page_with
from experiments.reference import tables
from nashgym.adversaries.search.runtime import Budget
from nashgym.studies.stress import run

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "agents/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# The examples of every other page take more than half a second.
QUICK_PAGES = {"docs/data.md", "docs/game.md"}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def pages_with_examples():
    for page in PAGES:
        if re.search(r"^```python|^nashgym [a-z]+ ", "".join(fenced_blocks(page)), re.M):
            marks = () if name_of(page) in QUICK_PAGES else pytest.mark.slow
            yield pytest.param(page, id=name_of(page), marks=marks)


def fenced_blocks(page):
    return re.findall(
        r"^```(?:python|sh)\b.*?^```\n", page.read_text(encoding="utf-8"), re.M | re.S
    )


@pytest.fixture
def small_budgets(monkeypatch):
    def capped(cls, seconds, evaluations, default_seconds):
        return cls(None, min(evaluations or 1000, 1000))

    def briefly(*arguments, stress=run.stress, **options):
        games = {"agents": [4], "constraints": options.get("constraints", ["balanced"])}
        return stress(*arguments, **options | games | {"seconds": 0.3})

    monkeypatch.setattr(Budget, "of", classmethod(capped))
    monkeypatch.setattr(nashgym, "stress", briefly)
    monkeypatch.setattr(nashgym.testing, "stress", briefly)


@pytest.mark.filterwarnings("ignore:.*not every check ran")  # in so small a budget
@pytest.mark.parametrize("page", list(pages_with_examples()))
def test_examples_run(page, cli, here, small_budgets):
    text = page.read_text(encoding="utf-8")
    names = {}
    (here / "agents").symlink_to(ROOT / "agents")
    for language, title, code in re.findall(
        r"^```(\w*)(?: title=(\S+))?\n(.*?)^```", text, re.M | re.S
    ):
        if title:
            (here / title).write_text(code)
        elif language == "python":
            brief = re.sub(r"\.learn\(\d+_000\b", ".learn(2000", code)  # one rollout of PPO's
            exec(compile(brief, str(page), "exec"), names)
        elif language == "sh":
            for line in re.findall(r"^nashgym (.*)", code.replace("\\\n", ""), re.M):
                outcome = cli("", *shlex.split(line, comments=True))
                expected = re.search(r"# exits (\d)", line)
                assert outcome.status == (int(expected[1]) if expected else 0), (line, outcome)
    for test in [value for name, value in names.items() if name.startswith("test_")]:
        test()


def test_the_readme_opens_with_a_script_that_trains_in_the_env():
    opening = "\n".join((ROOT / "README.md").read_text(encoding="utf-8").splitlines()[:50])
    assert re.search(r"```python\n[^`]*gym\.make[^`]*PPO[^`]*replay[^`]*```", opening)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_generated_tables_are_current():
    for name, table in tables().items():
        page, text = page_with(name, table)
        assert page.read_text(encoding="utf-8") == text, (
            "run: python -m experiments.reference --publish"
        )


def test_the_api_reference_is_current_and_describes_every_parameter():
    assert (ROOT / "docs/api.md").read_text(encoding="utf-8") == api_reference.page()
    missing = {
        name: {p.name for p in api_reference.parameters(thing)} - api_reference.described(thing)
        for _, name, thing in api_reference.public()
    }
    assert {name: names for name, names in missing.items() if names} == {}


def test_no_table_is_empty():
    assert [
        page.name for page in PAGES if "-->\n<!-- end" in page.read_text(encoding="utf-8")
    ] == []
