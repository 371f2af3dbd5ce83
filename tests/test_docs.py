"""The commands and code on the docs' walk-through pages, run as a reader would."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

from tests.support import ROOT, command


def follow(page):
    """Run a page's blocks in order, and give what they printed."""
    shutil.copytree(ROOT / "examples", "examples")
    text, printed = (ROOT / "docs" / page).read_text(encoding="utf-8"), ""
    for before, language, block in re.findall(r"([^\n]*)\n\n```(\w+)\n(.*?)```", text, re.DOTALL):
        calls = [[sys.executable, "-c", block]] if language == "python" else []
        if language == "toml":
            Path(re.findall(r"`(\S+\.toml)`", before)[-1]).write_text(block, encoding="utf-8")
        for program, *words in map(shlex.split, block.splitlines()) if language == "sh" else ():
            calls.append(command(*words) if program == "epiarena" else [sys.executable, *words])
        for call in calls:
            done = subprocess.run(call, capture_output=True, text=True, check=False)
            assert (done.returncode, done.stderr) == (0, ""), call
            printed += done.stdout
    return printed


@pytest.fixture(autouse=True)
def _shared_store(_own_folder, tracking_uri, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", tracking_uri)


def test_from_a_spreadsheet_to_a_forecast():
    assert re.search(r"forecasts of deaths from \d+ origins, ensemble had", follow("your-data.md"))
    table = pd.read_csv("runs/outbreak-deaths-forecast/forecast.csv")
    assert len(table) == 2 * 28
    assert table["date"].min() > pd.read_csv("examples/outbreak.csv")["date"].max()
    ordered = table[["lower_95", "lower_50", "median", "upper_50", "upper_95"]]
    assert (ordered.diff(axis=1).iloc[:, 1:] >= 0).all(axis=None)
    assert Path("runs/outbreak-deaths-forecast/forecast.png").read_bytes().startswith(b"\x89PNG")


def test_the_boarding_school_prints_what_its_page_shows():
    printed = [line.split() for line in follow("fit.md").splitlines()]
    page = (ROOT / "docs" / "fit.md").read_text(encoding="utf-8")
    for name, value, *_ in map(str.split, page.split("```text\n")[1].splitlines()[1:6]):
        found = next(line[1] for line in printed if line[:1] == [name])
        assert float(found) == pytest.approx(float(value), rel=2e-3)


def test_from_equations_to_a_leaderboard():
    printed = follow("your-model.md")
    for name in ("sirs", "DampedTrend", "neighbours", "BayesianRidge", "elsewhere"):
        assert re.search(rf"^ ?\*?\d+ {name} ", printed, re.MULTILINE), name
    assert "Failures" not in printed


def test_a_table_figures_and_methods_for_a_paper():
    printed = follow("publishing.md")
    assert r"\caption{Forecasts of deaths.}" in printed
    assert (
        r"\# & Model & WIS & Rel. WIS & 95\% cover \\" in Path("study/leaderboard.tex").read_text()
    )
    assert "at 8 origins" in Path("study/methods.md").read_text()
    assert Path("study/figures/deaths-calibration.pdf").read_bytes().startswith(b"%PDF")


def test_a_program_reaches_the_leaderboard():
    printed = follow("programs.md")
    assert re.search(r"^ ?\*?\d+ program:mine ", printed, re.MULTILINE)
    assert "Failures" not in printed


def test_paths_give_a_months_total():
    low, middle, high = (float(line.split()[1]) for line in follow("paths.md").splitlines()[-4:-1])
    medians = pd.read_csv("month/forecast.csv")["median"]
    assert low < middle < high
    assert middle == pytest.approx(medians.sum(), rel=0.25)


def test_questions_are_answered_from_the_paths():
    assert "above=10" in follow("questions.md")
    paths, answers = pd.read_parquet("asked/paths.parquet"), pd.read_csv("asked/answers.csv")
    passed = paths.groupby(["model", "location", "path"])["value"].max() > 5
    stated = answers[answers["question"] == "above=5"].set_index(["model", "location"])
    chances = passed.groupby(["model", "location"]).mean()
    assert stated["probability"].to_dict() == pytest.approx(chances.to_dict())


SMALL_SUITE = """tasks = [
  { dataset = "cholera-1849", horizon = 7, origins = 2 },
  { dataset = "simulated", target = "cases", locations = ["Coast"], horizon = 7, origins = 2 },
]"""


def test_the_notebook_goes_from_equations_to_a_verdict(monkeypatch):
    """`diseases` takes minutes and needs downloads, so a suite of built-in data stands in."""
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    Path("small.toml").write_text(SMALL_SUITE, encoding="utf-8")
    notebook = nbformat.read(ROOT / "examples" / "your_model.ipynb", as_version=4)
    (suite,) = (cell for cell in notebook.cells if "!epiarena suite diseases" in cell.source)
    suite.source = suite.source.replace("suite diseases", "suite small.toml")
    NotebookClient(notebook, timeout=300).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    verdict = "".join(output.text for output in suite.outputs)
    assert "ranks first over 2 tasks" in verdict
    assert "Starting" not in verdict, "each frame of a progress bar would stay in the notebook"
    scores = pd.read_csv("runs/waterborne/suite.csv").set_index("model").loc["waterborne"]
    assert list(scores["status"]) == ["complete", "complete"]


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*.ipynb")):
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
            file, _, anchor = link.partition("#")
            target = page.parent / (file or page.name)
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken
