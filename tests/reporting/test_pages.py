"""The HTML of a report and of the index, in a real browser."""

import shutil

import pandas as pd
import pytest
from browsing import DESKTOP, PHONE, assert_readable, opened, page_width
from processes import rendered

from carechain import Claim
from carechain import notebook as nb
from carechain.core.display import style
from carechain.core.display.captions import cited_items, item_of
from carechain.core.resources import shipped
from carechain.reporting.content import read_content
from carechain.reporting.scorecard import index

LONG = "Universitätsklinikum_" * 6
SUM = " + ".join(f"x_{{{at}}}" for at in range(40))
PROSE = [
    "# A study\n\nHow many vans?",
    f"## The model {LONG}\n\nIn a line, ${SUM}$ and `{LONG}`.\n\n$${SUM} \\tag{{1}}$$\n\n- ${SUM}$\n\n"
    f"| a | b | c |\n|---|---|---|\n| `{LONG}` | `{LONG}` | ${SUM}$ |",
]
ITEMS = pd.DataFrame(
    [
        ("Table 1", "Earlier work", "other", "it reviews earlier work"),
        ("Table 2", "<b>Demand</b>", "data", None),
        ("Fig. 1", "Cost against price", "result", None),
        ("Fig. 10", "Routes", "result", None),
    ],
    columns=["item", "title", "kind", "absent"],
)


def drawing():
    return style.panels()[0]


def show_everything():
    nb.finding(f"Three vans serve {LONG}.")
    nb.table(pd.DataFrame({"site": [LONG]}), "sites", "The sites.")
    nb.contents(ITEMS)
    nb.table(
        pd.DataFrame({f"column {at}": [1234567.5] * 30 for at in range(25)}), "table-2", "Table 2. Demand."
    )
    nb.figure(drawing(), "fig-1", "Fig. 1a. Cost against price.", shows="It rises by <b>5%</b>.")
    nb.figure(drawing(), "fig-1b", "Fig. 1b. The same, for <i>one</i> van.")
    nb.figure(drawing(), "fig-10", "Fig. 10. Routes.")
    nb.figure(drawing(), "extra", "Stock by age.")
    fitted = "the depot's holding rates and its place"
    checked = [
        Claim.printed(
            "Fig. 1", "Total cost of the week", 75872.52, 75906.36, decimals=2, fitted=fitted, headline=True
        ),
        Claim.statement(
            "Figs. 9 to 11",
            "Routes",
            "3",
            "3",
            holds=True,
            test="equal",
            kind="trend",
            stand_in="a made-up map",
        ),
    ]
    nb.claims(checked, ran="the model as printed.")


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    code = f"def capacity(case, v):\n    return v.{LONG} <= 1"
    for name, content in rendered(folder, show_everything, code, PROSE).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def test_a_report_with_the_widest_of_everything_fits_a_phone(report, browser):
    assert_readable(browser, report / "report.html")


def test_the_check_notices_a_page_that_is_too_wide(report, browser, tmp_path):
    page = (report / "report.html").read_text("utf-8").replace('<div class="scroll">', "<div>")
    (tmp_path / "wide.html").write_text(page, "utf-8")
    with pytest.raises(AssertionError):
        assert_readable(browser, tmp_path / "wide.html")


def test_a_tap_enlarges_a_figure(report, browser):
    with opened(browser, report / "report.html", PHONE) as page:
        figure = page.locator("img").first
        assert figure.bounding_box()["width"] < PHONE
        figure.click()
        assert figure.bounding_box()["width"] > 2.5 * PHONE
        assert page_width(page) <= PHONE


def test_the_question_and_the_answer_come_first_and_the_model_is_one_click_away(report, browser):
    with opened(browser, report / "report.html", DESKTOP) as page:
        text = page.inner_text("main")
        assert text.index("How many vans?") < text.index("Three vans") < text.index("calibrated")
        assert "def capacity" not in text
        page.get_by_text("The model's code: capacity").click()
        assert "def capacity" in page.inner_text("main")


def test_the_index_links_each_item_and_gives_its_verdict(report):
    text = (report / "README.md").read_text("utf-8")
    assert "| Table 1 | Earlier work | Not shown: it reviews earlier work |" in text
    assert r"| [Table 2](#table-2) | \<b\>Demand\</b\> | input data |" in text
    assert "| [Fig. 1](#fig-1) | Cost against price | calibrated |" in text
    assert "| [Fig. 10](#fig-10) | Routes | trend: not checkable (holds on a made-up map) |" in text
    page = (report / "report.html").read_text("utf-8")
    assert "<b>" not in page and "<i>" not in page


def test_what_the_paper_lacks_is_marked_as_ours_but_only_beside_a_paper(report, tmp_path):
    text = (report / "README.md").read_text("utf-8")
    assert [line for line in text.splitlines() if "**Ours.**" in line] == [
        "**Ours.** The sites.",
        "**Ours.** *Stock by age.*",
    ]
    assert (report / "report.html").read_text("utf-8").count('<span class="ours">') == 2
    assert read_content(report / "report.ipynb").ran == "the model as printed."
    assert b"Ours" not in rendered(tmp_path, show_everything, before=["## The data"])["README.md"]
    assert b"Ours" not in rendered(tmp_path, lambda: nb.figure(drawing(), "own", "Stock."))["README.md"]


@pytest.mark.parametrize(
    ("text", "items"),
    [
        ("Table 8; Fig. 3", ["Table 8", "Fig. 3"]),
        ("Figs. 5 to 7", ["Fig. 5", "Fig. 6", "Fig. 7"]),
        ("Tables 5, 6 and 9", ["Table 5", "Table 6", "Table 9"]),
        ("Fig. 1a, Section 4.2", ["Fig. 1", "Section 4.2"]),
        ("Table 10, row 1", ["Table 10"]),
        ("Abstract", []),
    ],
)
def test_a_claims_place_names_items(text, items):
    assert cited_items(text) == items


def test_only_a_number_at_the_start_makes_a_caption_the_papers():
    captions = ["Fig. 6b. Cost.", "Table 5, continued. More.", "Table 4 again.", "As in Fig. 6."]
    assert list(map(item_of, captions)) == ["Fig. 6", "Table 5", "", ""]


def test_the_index_of_the_shipped_reports_fits_a_phone_and_links_only_to_pages_that_exist(
    report, browser, tmp_path
):
    folder = shutil.copytree(
        shipped("reports"), tmp_path / "reports", ignore=shutil.ignore_patterns("*.html", "*.png")
    )
    shutil.copy(report / "report.html", folder / "blood-routing")
    (folder / "index.html").write_text(index(folder), "utf-8")
    assert_readable(browser, folder / "index.html")
    with opened(browser, folder / "index.html", PHONE) as page:
        assert {link.get_attribute("href") for link in page.locator("a").all()} == {
            "blood-routing/report.html"
        }
        assert "carechain report radiopharmacy" in page.inner_text("main")
        page.get_by_role("link", name="Blood routing").click()
        assert page.title() == "A study"
