"""What a run tells first, on its page and in the terminal; and its list of the rows that were left out."""

import re
from html import unescape
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rbfgeoid as rg
from rbfgeoid.cli.printing import print_result
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.report import validation
from rbfgeoid.report.html import write_page
from rbfgeoid.report.sentences import left_out_lists

CHECKS = [{"passed": True, "text": "Fine."}, {"passed": False, "text": "The survey <b> disagrees."}]
VERDICT = {"passed": False, "text": "The result is in doubt.", "checks": CHECKS}
RUN = {"method": "splines", "nodes": 9, "gamma": 330, "alpha": 0.2, "observations": 50, "rejected": 0}
RUN |= {"seconds": {}, "verdict": VERDICT, "validation": None, "warnings": []}
RUN["result_grid"] = {"shape": [3, 3], "spacing": [0.5, 0.5], "spacing_source": "given"}
RUN["result_grid"] |= {"interpolation_rms_m": 0.0, "interpolation_adds": 0.0}


def score(sd, sigma, count=40):
    """Of misfits with exactly this sd, on a flat grid that states this σ; both in m."""
    axis, random = np.linspace(60, 61, 3), np.random.default_rng(0)
    layers = {"zeta": 0.0, "zeta_sigma": sigma}
    grid = xr.Dataset(
        {name: labelled_grid(axis, axis, np.full((3, 3), each)) for name, each in layers.items()}
    )
    lat, lon = random.uniform(60.1, 60.9, (2, count))
    misfit = sd * np.sqrt((count - 1) / count) * (-1.0) ** np.arange(count)
    points = xr.Dataset({"lat": ("point", lat), "lon": ("point", lon), "zeta": ("point", misfit)})
    return rg.validate(grid, points).summary()


def compared(sd, sigma, alone=0.3):
    return RUN | {"validation": score(sd, sigma), "validation_ggm": score(alone, sigma)}


def head(folder, summary):
    no_pictures = SimpleNamespace(add=lambda *_: "")
    points = pd.DataFrame({"id": "a", "misfit": [0, 1.0], "misfit_ggm": [0, 1.0], "suspect": 0})
    section = validation.section(no_pictures, "This result", summary, points)
    write_page(folder, "verdict.html", summary=summary, validation=section, sigma=[0.01, 0.02, 0.05])
    return (folder / "report.html").read_text("utf-8")


def printed(capsys, summary):
    print_result(SimpleNamespace(summary=summary, folder=Path()))
    return capsys.readouterr().out


def in_order(text, *parts):
    return [text.count(each) for each in parts] == [1] * len(parts) and sorted(parts, key=text.index) == [
        *parts
    ]


def test_what_the_sigmas_leave_unexplained_stands_before_a_verdict_that_passes(tmp_path, capsys):
    # 3² + 4² = 5²
    summary = compared(0.05, 0.03) | {"verdict": {"passed": True, "text": "It passes.", "checks": CHECKS[:1]}}
    finding = "leave at least 4.0 cm unexplained"
    page = head(tmp_path, summary)
    assert in_order(
        page, "verdict failed", "deviation of 5.0 cm", finding, "at most 3.0 cm", "30.0 cm", "It passes."
    )
    assert in_order(printed(capsys, summary), "sd 5.0 cm", finding, "It passes.")


@pytest.mark.parametrize(
    ("sigma", "alone", "mark", "words"),
    [
        (0.047, 0.3, "passed", "within what the stated sigmas allow"),
        (0.2, 0.3, "passed", "smaller than the stated sigmas allow"),
        (0.047, 0.04, "failed", "The global model alone does better"),
    ],
)
def test_chance_is_not_called_unexplained_and_a_fit_that_does_harm_is_marked(
    tmp_path, sigma, alone, mark, words
):
    control = head(tmp_path, compared(0.05, sigma, alone)).partition("</section>")[0]
    assert f"verdict {mark}" in control and words in control and "unexplained" not in control


def test_without_control_the_head_says_so_and_leads_the_checks_with_what_failed(tmp_path, capsys):
    summary = RUN | {"warnings": [CHECKS[1]["text"], "Another."], "rejected": 1}
    parts = "not been checked", "verdict failed", "in doubt", "survey &lt;b&gt;", "Fine.", "2.0 cm"
    assert in_order(head(tmp_path, summary), *parts, "1 of 51 rows was left out", "Another.")
    assert in_order(printed(capsys, summary), "One row was left out", "not been checked", VERDICT["text"])


def test_the_command_tells_where_alpha_is_not_the_one_that_was_asked_for(capsys):
    floor = {"alpha_source": "floor", "alpha_preferred": 0.003}
    assert "is a floor: 0.003 would be lost in the rounding" in printed(capsys, RUN | floor)
    assert "is a bound: the criterion has no best alpha" in printed(capsys, RUN | {"alpha_source": "bound"})


def test_rows_that_were_left_out_are_listed_by_id_and_a_flood_of_one_cause_hides_no_other(tmp_path):
    reasons = ["", *["duplicate: of 0"] * 5000, "blunder: +9 mGal from its neighbours (7 sd)"]
    rows = pd.DataFrame({"reason": reasons, "lat": 60.0, "lon": -5.5, "file": "g.csv"})
    rows = rows.assign(id=[*map(str, range(5001)), "<b>-1"], line=rows.index + 2)
    write_page(tmp_path, "leftout.html", left_out=left_out_lists(rows))
    page = (tmp_path / "report.html").read_text("utf-8")
    cells = np.reshape([unescape(each) for each in re.findall(r"<td[^>]*>([^<]*)</td>", page)], (-1, 6))
    assert list(cells[0]) == ["<b>-1", "g.csv", "5003", "60.0000", "−5.5000", reasons[-1]]
    assert list(cells[1:, 0]) == [str(each) for each in range(1, 101)]
    assert "5,000 rows were left out for repeating" in page and "the other 4,900" in page
