"""The page and figures that are made from a study's tables."""

from epiarena.experiments.publishing.figure_files import write_figures
from epiarena.experiments.runs import FitRun
from epiarena.reports.study.page import fit_report
from epiarena.storage.atomic import write_text


def write_study_outputs(run: FitRun) -> None:
    page, figures = fit_report(run.manifest, run.tables)
    write_text(run.folder / "report.html", page)
    write_figures(run.folder, figures)
