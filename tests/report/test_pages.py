import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import nashgym
from nashgym import Instance, report, streams
from nashgym.adversaries.search.runtime import Search

CHROMIUM = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
HOSTILE = ['</script><img src=x onerror="alert(1)">', r"_$\frac{$ {{7*7}}"]
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("needs Chromium on the PATH, or in $CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def open_report(browser, here):
    page = browser.new_page()
    trouble = []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on(
        "request",
        lambda r: r.url.startswith("data:") or r.url.endswith("page.html") or trouble.append(r.url),
    )

    def show(source, **options):
        page.goto(report.write_report(source, here / "page.html", **options).as_uri())
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        return page

    yield show
    page.close()
    assert trouble == []


@pytest.fixture
def three_items(open_report):
    instance = Instance([[1, 1], [0, 4], [2, 0]], agent_names=HOSTILE)
    return open_report(instance, allocator="uniform")


@pytest.mark.slow
@pytest.mark.parametrize("words", ["lost", "Bound: N = 2"])
def test_a_page_gives_the_verdict(three_items, words):
    assert words in three_items.inner_text("#view-text")


@pytest.mark.slow
def test_the_left_arrow_shows_the_item_before(three_items):
    three_items.keyboard.press("ArrowLeft")
    second_agent = three_items.locator("#agents tbody tr").nth(1).locator("td")
    assert three_items.inner_text("#position") == "Item 2 of 3"
    assert second_agent.all_inner_texts()[:4] == [HOSTILE[1], "4", "50%", "100%"]


@pytest.mark.slow
def test_an_arrow_on_the_slider_steps_only_once(three_items):
    three_items.fill("#slider", "1")
    three_items.press("#slider", "ArrowRight")
    assert three_items.inner_text("#position") == "Item 2 of 3"


@pytest.mark.slow
def test_markup_in_a_name_is_shown_as_text(three_items):
    assert HOSTILE[0] in three_items.inner_text("#agents")
    assert three_items.locator("img").count() == 0


@pytest.mark.slow
def test_a_long_stream_gives_a_small_page(open_report, here):
    stream = streams.iid(streams.uniform_types(2).replace(agent_names=HOSTILE), 100_000)
    assert (
        open_report(stream, allocator="pace").inner_text("#position")
        == "Items 99,610–100,000 of 100,000"
    )
    assert (here / "page.html").stat().st_size < 5e6


@pytest.mark.slow
def test_a_sweeps_cells_open_their_instances(open_report, source_file, here):
    source_file("def rule(v, u): return v / v.sum()", "<b>.py")
    nashgym.sweep(
        {"allocators": ["uniform", "pace", "<b>.py:rule"], "agents": [2, 3], "evaluations": 100},
        "out",
    )
    (here / "<b>.py").unlink()
    page = open_report("out")
    button = page.locator("#grid button").nth(5)
    button.click()
    assert page.inner_text("#view-title") == "<b>.py:rule on 3 agents × 8 items"
    assert button.inner_text().split()[0][:-1] in page.inner_text("#view-text")


@pytest.mark.slow
def test_a_sweeps_page_has_its_premises(here):
    sweep = nashgym.sweep({"allocators": "set-aside-greedy", "evaluations": 20}, "out")
    page = report.write_report("out", "page.html").read_text(encoding="utf-8")
    assert sweep.premises()[0] in page


@pytest.mark.slow
def test_a_stress_page_shows_faults_then_the_worst_instance_then_the_tables(open_report):
    nashgym.stress(
        "uniform", seconds=0.3, agents=[2, 3], constraints=["free"], max_ratio=1.5, out="out"
    )
    text = open_report("out").inner_text("body")
    order = "broken claim", "uniform on 3 agents", "Worst ratio found under free"
    assert sorted(order, key=text.index) == list(order)


@pytest.mark.slow
def test_a_training_page_shows_the_hardest_instance_and_the_curve(open_report):
    page = open_report(nashgym.train("uniform", out="out", steps=5000))
    assert "hardest instance met in training" in page.inner_text("#view-text")
    assert page.locator("img").count() == 1


@pytest.fixture(scope="module")
def oddly_named():
    return nashgym.replay(Instance([[1, 1], [1, 0]], agent_names=HOSTILE), "pace")


@pytest.mark.parametrize("kind", ["pdf", "svg", "png"])
def test_a_figure_is_saved_with_any_name(kind, oddly_named, here):
    figure = report.plot_instance(oddly_named)
    assert report.save_figure(figure, f"figure.{kind}").stat().st_size > 5000


def test_a_legend_hides_no_name(oddly_named):
    assert len(report.plot_over_time(oddly_named).legends[0].get_texts()) == 2


def test_figures_take_an_attack_or_a_file(here):
    found = nashgym.attack("uniform", evaluations=10)
    for source in (found, found.save("found.json")):
        assert report.plot_instance(source).get_suptitle().startswith("uniform: nash ratio")
        assert report.plot_over_time(source).get_suptitle() == "uniform"


def test_a_curve_shows_starvation_as_a_reward_and_not_as_a_ratio(here):
    figure = report.plot_training(nashgym.train("pace", agents=2, items=1, out="run", steps=1))
    assert "starvation counts 20" in figure.axes[0].get_ylabel()
    assert [line.get_ydata()[0] for line in figure.axes[0].lines] == [20] * 3


def even(values, utilities):
    return [0.25] * 4


@pytest.fixture(scope="module")
def mixed_run(tmp_path_factory):
    return nashgym.train([even, "uniform"], out=tmp_path_factory.mktemp("run"), steps=1)


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr(Search, "evaluate", lambda *_: pytest.fail("it searched"))


def test_a_curve_has_no_line_for_the_records_without_the_users_rule(mixed_run, no_search):
    assert len(report.plot_training(mixed_run).axes[0].lines) == 3


def test_a_curve_has_a_line_for_the_hardest_record(mixed_run, no_search):
    records = [nashgym.load(name) for name in nashgym.records() if name.endswith("-1-4x8")]
    hardest = max(nashgym.replay(record, "uniform").ratio for record in records)
    line = report.plot_training(mixed_run, even).axes[0].lines[3]
    assert line.get_ydata()[0] == pytest.approx(hardest)


@pytest.mark.parametrize("words", ["agent\tweight", "whole supply"])
def test_a_page_tells_of_weights_and_supplies(open_report, words):
    instance = Instance([[1, 1], [2, 1]], supplies=[3, 1], weights=[1, 7])
    assert words in open_report(instance, allocator="uniform").inner_text("body")


def test_headings_never_cut_a_number(open_report):
    page = open_report(Instance([[1] * 168 + [0] * 32, [0] * 168 + [1] * 32]), allocator="uniform")
    drawn = page.evaluate("headings(byId('values').getContext('2d'), 9).filter(Boolean)")
    assert len(drawn) > 5
    assert {int(text) for text in drawn} <= set(range(1, 201))
    assert sorted(map(int, drawn)) == list(map(int, drawn))


@pytest.fixture
def marked_up():
    return nashgym.replay(Instance([[1, 2]], agent_names=["<b>", "\x1b[31m"]), "uniform")


def test_a_notebooks_text_is_escaped(marked_up):
    assert "&lt;b&gt;" in marked_up._repr_html_()


def test_a_name_cannot_steer_a_terminal(marked_up):
    assert "\x1b" not in str(marked_up)


@pytest.mark.parametrize("source", ["record:myopic-greedy-balanced-1-8x16", "floor:free-3x4"])
@pytest.mark.slow
def test_a_page_fits_a_phone(source, open_report):
    page = open_report(source)
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_one_faint_value_does_not_flatten_the_colours():
    values = [[1, 0.5], [0.2, 1e-88], [0.1, 0.7]]
    image = report.plot_instance(nashgym.replay(values, "uniform")).axes[0].images[0]
    assert image.get_clim() == (-1, 0)


def test_a_large_instance_is_drawn_whole():
    image = report.plot_instance(nashgym.replay(np.eye(256), "uniform")).axes[0].images[0]
    assert np.array_equal(~image.get_array().mask, np.eye(128).repeat(2, axis=0))


@pytest.fixture
def claimant(source_file):
    source_file(
        "import nashgym\ndef rule(v, u): return v / v.sum()\n"
        "rule.guarantees = [nashgym.Guarantee('9', 9)]"
    )
    return "mine.py:rule"


def test_a_replay_calls_a_users_bound_a_conjecture(claimant):
    assert "(conjecture" in str(nashgym.replay([[1, 2]], claimant))


def test_a_sweeps_legend_explains_conjectures_and_starvation(claimant):
    plan = {"allocators": [claimant, "utilitarian"], "evaluations": 50}
    figure = report.plot_sweep(nashgym.sweep(plan, "out"))
    keys = [text.get_text() for text in figure.legends[0].get_texts()]
    assert keys[2:] == ["conjecture", "an agent starves"]


def test_starvation_is_marked_as_unbounded(here):
    figure = report.plot_sweep(
        nashgym.sweep({"allocators": "utilitarian", "evaluations": 50}, "out")
    )
    assert [text.get_text() for text in figure.axes[0].texts] == ["unbounded"]


LATEX_ROWS = [
    ([0.25, 0.1], "$0.25$ & $0.1$"),
    ([0.25, 1 / 3], "$1/4$ & $1/3$"),
    ([0.25, 1e-9], r"$2.5 \cdot 10^{-1}$ & $1 \cdot 10^{-9}$"),
    ([1 / 3, 1e-9], "$1/3$ & $1/10^{9}$"),
]


@pytest.mark.parametrize(("values", "row"), LATEX_ROWS)
def test_a_latex_table_writes_its_values_in_one_style(values, row):
    table = report.latex_table(nashgym.replay([values], "uniform"))
    assert f"1 & {row} & $0.500$ & $0.500$ & $0.500$ & $0.500$" in table


@pytest.mark.parametrize("values", [values for values, _ in LATEX_ROWS])
def test_a_latex_table_states_the_proven_ratio(values):
    assert "is at least $1.0000$" in report.latex_table(nashgym.replay([values], "uniform"))


def test_a_latex_table_leaves_out_the_shares_if_asked():
    replay = nashgym.replay([[0.25, 0.1]], "uniform")
    assert "share" not in report.latex_table(replay, shares=False, optimum=False)


@pytest.mark.parametrize(
    ("constraint", "predictions", "words"),
    [
        ("balanced:ratio=1", None, "Illegal under balanced:ratio=1"),
        ("predicted:over=2", [1, 1000], "Illegal under predicted:over=2"),
        ("balanced:ratio=2", [8, 8], "No game of balanced:ratio=2 predicts this badly"),
        ("mine.py:limit", None, "has not checked it under mine.py:limit"),
        ("free", None, "It passes verify."),
    ],
)
@pytest.mark.parametrize("most_checked", [0, 100])
@pytest.mark.slow
def test_an_instances_page_says_what_verify_does(
    constraint, predictions, words, most_checked, here, monkeypatch
):
    monkeypatch.setattr("nashgym.report.pages._MOST_CHECKED_VALUES", most_checked)
    origin = nashgym.Origin(allocator="proportional", constraint=constraint)
    instance = Instance([[1, 2]], predictions=predictions, origin=origin)
    text = report.write_report(instance, here / "page.html").read_text(encoding="utf-8")
    is_unchecked = constraint == "free" and not most_checked
    assert ("checked it only in floats" if is_unchecked else words) in text
