"""Record what a release stores and accepts, by running that release on invented data.

    python tests/released/make.py CHECKOUT

This writes format-N-COMMIT/ beside this file. Run it once for each release, and never again for
that release: the tests hold all later code to these files. Add a command for each new kind of run.
"""

import inspect
import io
import json
import os
import re
import shlex
import shutil
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pandas as pd

RECORDS = Path(__file__).resolve().parent
PLACEHOLDER = "/@HERE@"
TEXT = (".json", ".sql", ".yaml", ".csv", ".md", ".txt", "")
LEFT_OUT = re.compile(r"figures/|\.checkpoints/|__pycache__/|\.(html|png|lock|db)$")
BRIEF = "--horizon 3 --origins 3"
OWN = f"forecast weekly.csv --target cases --models hospital.toml,mine.py:DampedTrend {BRIEF}"
COMMANDS = {
    "fit": "fit daily.csv --models sir --locations North "
    "--scenario '2030-03-01: transmission *= 0.8'",
    "hub": "hub hub --from 2030-05-01 --to 2030-07-01 --models naive,arx",
    "compare": f"compare daily.csv --target cases,deaths --models naive,seird,arx {BRIEF}",
    "forecast": f"forecast daily.csv --target deaths {BRIEF}",
    "own": OWN,
    # The same name, settings and data as "own", so only its model file tells the two apart.
    "twin": OWN,
    "versions": f"forecast versions.csv --target cases --models arx,mine.py:DampedTrend {BRIEF}",
    "related": "forecast weekly.csv --target deaths --related past.csv "
    f"--models pooled-arx {BRIEF}",
    "monthly": "forecast monthly.csv --target positive_percent --location region,age "
    f"--incomplete 1 --models arx {BRIEF}",
    "configured": "hub configured --from 2030-05-01 --to 2030-07-01 --models naive",
    "suite": "suite small.toml",
}
SUITE = """description = "Three invented tasks"
models = ["arx-2"]
options.arx-2 = { use = "arx", lags = 2 }
tasks = [
  { file = "daily.csv", target = "deaths", locations = ["North"], horizon = 3, origins = 3 },
  { file = "versions.csv", target = "cases", horizon = 2, origins = 3 },
  { file = "monthly.csv", target = "positive_percent", where = ["age=65+"], origins = 3 },
]
"""


def write_counts():
    rng = np.random.default_rng(0)

    def wave(places, dates):
        shape = np.exp(-((np.linspace(-1.6, 0.9, len(dates))) ** 2))
        tables = [
            pd.DataFrame({"date": dates, "region": place, "cases": rng.poisson(400 * at * shape)})
            for at, place in enumerate(places, 1)
        ]
        table = pd.concat(tables, ignore_index=True)
        return table.assign(deaths=rng.binomial(table["cases"], 0.03), population=2_000_000)

    wave(["North", "South"], pd.date_range("2030-01-01", periods=80)).to_csv(
        "daily.csv", index=False
    )
    # Names that a careless reader takes for a number, a missing value and a formula.
    weeks = pd.date_range("2030-01-05", periods=26, freq="7D")
    weekly = wave(["01", "NA", "=East"], weeks)
    weekly.to_csv("weekly.csv", index=False)
    wave(["West", "Coast"], weeks - pd.Timedelta(weeks=52)).to_csv("past.csv", index=False)

    months = pd.date_range("2027-01-01", periods=40, freq="MS").strftime("%Y-%m")
    rows = pd.MultiIndex.from_product([["North", "South"], ["0-64", "65+"], months])
    shares = 50 + 40 * np.sin(np.arange(len(rows)) * np.pi / 6) + rng.uniform(-9, 9, len(rows))
    monthly = pd.DataFrame({"positive_percent": shares.round(1)}, rows)
    monthly.rename_axis(["region", "age", "month"]).to_csv("monthly.csv")
    return weekly[weekly["region"] != "=East"]


def write_hub(weekly, levels):
    """Each version gives its last week at half its final size."""
    target, weeks = "wk inc flu hosp", pd.DatetimeIndex(weekly["date"].unique())
    rows = [
        (
            week + pd.Timedelta(days=4),
            target,
            row.date,
            row.region,
            row.cases // (1 + (row.date == week)),
        )
        for week in weeks[18:]
        for row in weekly[weekly["date"] <= week].itertuples()
    ]
    columns = ["as_of", "target", "target_end_date", "location", "observation"]
    Path("hub/target-data").mkdir(parents=True)
    pd.DataFrame(rows, columns=columns).to_csv("hub/target-data/time-series.csv", index=False)
    columns = "reference_date target horizon target_end_date location output_type output_type_id"
    for team, middle in (("Hub-baseline", 300), ("team-model", 450)):
        Path("hub/model-output", team).mkdir(parents=True)
        for week in weeks[20:23]:
            rows = [
                (
                    week,
                    target,
                    h,
                    week + pd.Timedelta(weeks=h),
                    place,
                    "quantile",
                    q,
                    middle * (0.5 + q),
                )
                for h in (0, 1)
                for place in ("01", "NA")
                for q in levels
            ]
            table = pd.DataFrame(rows, columns=[*columns.split(), "value"])
            table.to_csv(f"hub/model-output/{team}/{week.date()}-{team}.csv", index=False)


def write_versions():
    table = pd.read_csv("hub/target-data/time-series.csv", dtype=str, keep_default_na=False)
    table = table.rename(columns={"target_end_date": "date", "observation": "cases"})
    table.drop(columns="target").to_csv("versions.csv", index=False)


def write_configured_hub():
    """The same hub with rules: an age group, seven levels, whole numbers, a median and samples."""
    shutil.copytree("hub", "configured")
    for path in Path("configured").rglob("*.csv"):
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        table.assign(age_group="65+").to_csv(path, index=False)
    target = {"target": "wk inc flu hosp"}
    dates = pd.date_range("2030-05-25", periods=8, freq="7D").strftime("%Y-%m-%d").tolist()
    ids = {
        "reference_date": dates[:6],
        "target": [target["target"]],
        "horizon": [0, 1],
        "location": ["01", "NA"],
        "age_group": ["65+"],
        "target_end_date": dates,
    }
    rules = {"is_required": True, "value": {"type": "integer", "minimum": 0}}
    levels = [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]
    about = {"target_id": target["target"], "target_keys": target, "target_units": "count"}
    group = {
        "task_ids": {name: {"required": None, "optional": own} for name, own in ids.items()},
        "output_type": {
            "quantile": rules | {"output_type_id": {"required": levels}},
            "median": rules | {"output_type_id": {"required": None}},
            "sample": rules | {"output_type_id_params": {"min_samples_per_task": 4}},
        },
        "target_metadata": [about | {"is_step_ahead": True, "time_unit": "week"}],
    }
    rounds = {
        "round_id_from_variable": True,
        "round_id": "reference_date",
        "model_tasks": [group],
        "submissions_due": {"relative_to": "reference_date", "start": -6, "end": -3},
    }
    files = {
        "tasks": {"rounds": [rounds]},
        "admin": {"name": "Invented hub", "file_format": ["csv"]},
        "model-metadata-schema": {"required": ["team_abbr", "model_abbr", "license"]},
    }
    Path("configured/hub-config").mkdir()
    for name, content in files.items():
        Path(f"configured/hub-config/{name}.json").write_text(json.dumps(content))


def copy_documents(checkout):
    shutil.copytree(checkout / "examples", "examples")
    shutil.copytree(checkout / "epiarena/experiments/builtin", "experiments")
    shutil.copytree(checkout / "epiarena/mechanistic/models", "models")
    Path("docs").mkdir()
    for page in checkout.glob("docs/*.md"):
        if re.search("```(python|toml|sh)", page.read_text()):
            shutil.copy(page, "docs")
    shutil.copy(checkout / "epiarena/experiments/suites/builtin/diseases.toml", "diseases.toml")
    shutil.copy("examples/hospital.toml", "hospital.toml")


def run_commands():
    code = Path("examples/damped_trend.py").read_text()
    for name, line in COMMANDS.items():
        Path("mine.py").write_text(code.replace("0.9", "0.2") if name == "twin" else code)
        words = [*shlex.split(line), "--out", f"runs/{name}", "--jobs", "1"]
        subprocess.run([sys.executable, "-m", "epiarena", *words], check=True)
    Path("mine.py").write_text(code)


def record_models():
    """What each logged model gave, and the run that has it."""
    import mlflow

    mlflow.set_tracking_uri("sqlite:///mlflow.db")
    runs, ids = mlflow.search_runs(search_all_experiments=True), {}
    Path("predicted").mkdir()
    for name in COMMANDS:
        record = Path("runs", name, "suite.json" if name == "suite" else "manifest.json")
        created = json.loads(record.read_text())["created"]
        (ids[name],) = runs.loc[runs["tags.epiarena.created"] == created, "run_id"]
        if Path("runs", name, "forecaster").exists():
            model = mlflow.pyfunc.load_model(f"runs:/{ids[name]}/model")
            model.predict(None).to_parquet(f"predicted/{name}.parquet")
    Path("run_ids.json").write_text(json.dumps(ids))
    with closing(sqlite3.connect("mlflow.db")) as database:
        Path("mlflow.sql").write_text("\n".join(database.iterdump()))


def parameters(function):
    """Each as its name, then "*" if it is keyword-only and its default if it has a plain one."""
    described = []
    for each in inspect.signature(function).parameters.values():
        if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            described.append("**" if each.kind == each.VAR_KEYWORD else "*")
        elif not each.name.startswith("_") and each.name != "self":
            plain = isinstance(each.default, str | int | float | None)
            default = (
                "" if each.default is each.empty else f"={each.default!r}" if plain else "=..."
            )
            described.append("*" * (each.kind == each.KEYWORD_ONLY) + each.name + default)
    return described


def interface(ea):
    methods = {
        "Panel": ["from_frame", "select", "between", "until", "counts"],
        "Forecast": ["after", "quantiles", "to_frame"],
        "Forecaster": ["fit", "needs"],
        "Fitted": ["predict"],
        "LocalForecaster": ["estimate", "project"],
        "SeriesForecaster": ["forecast"],
    }
    called = {
        name: getattr(ea, name) for name in ea.__all__ if not re.search("LEVELS|Error|Cannot", name)
    }
    called |= {f"{c}.{m}": getattr(getattr(ea, c), m) for c, own in methods.items() for m in own}

    def printed(*words):
        call = [sys.executable, "-m", "epiarena", *words]
        return subprocess.run(call, check=True, capture_output=True, text=True).stdout

    commands = re.findall(r"^  (\w+) ", printed("--help").split("Commands:")[1], re.MULTILINE)
    kinds = ("models", "datasets", "diseases", "experiments", "suites", "metrics")
    listed = {what: printed("list", what) for what in kinds}
    return {
        "names": list(ea.__all__),
        "levels": ea.LEVELS.tolist(),
        "signatures": {name: ", ".join(parameters(each)) for name, each in called.items()},
        "flags": {
            name: " ".join(re.findall(r"(?m)(?:^  |(?<=\w), )(--[\w-]+)", printed(name, "--help")))
            for name in commands
        },
        "listed": {
            what: " ".join(re.findall(r"^  ([a-z][\w-]*)  ", text, re.MULTILINE))
            for what, text in listed.items()
        },
    }


def pack(out, private):
    """An archive for each run, to keep each small. It has the artifacts, which repeat the run."""
    here, ids = Path.cwd(), json.loads(Path("run_ids.json").read_text())
    with ExitStack() as stack:
        archives = {
            name: stack.enter_context(tarfile.open(out / f"{name}.tar.xz", "w:xz"))
            for name in (*ids, "rest")
        }
        owners = {("runs", name): name for name in ids} | {("mlartifacts", ids[n]): n for n in ids}
        for path in sorted(filter(Path.is_file, Path().rglob("*"))):
            if LEFT_OUT.search(path.as_posix()):
                continue
            content = path.read_bytes()
            if path.suffix in TEXT:
                content = content.replace(bytes(here), PLACEHOLDER.encode())
            assert not any(bytes(each) in content for each in (here, *private)), path
            entry = tarfile.TarInfo(path.as_posix())
            entry.size = len(content)
            archives[owners.get(path.parts[:2], "rest")].addfile(entry, io.BytesIO(content))


def main(checkout):
    sys.path.insert(0, str(checkout))
    os.environ |= {"PYTHONPATH": str(checkout), "MLFLOW_DISABLE_TELEMETRY": "true"}
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    import epiarena as ea

    assert Path(ea.__file__).is_relative_to(checkout)
    git = ["git", "-C", checkout, "rev-parse", "--short=7", "HEAD"]
    commit = subprocess.check_output(git, text=True).strip()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        copy_documents(checkout)
        write_hub(write_counts(), ea.LEVELS)
        write_versions()
        write_configured_hub()
        Path("small.toml").write_text(SUITE)
        run_commands()
        record_models()
        number = json.loads(Path("runs/compare/manifest.json").read_text())["format_version"]
        out = RECORDS / f"format-{number}-{commit}"
        out.mkdir()
        (out / "interface.json").write_text(json.dumps(interface(ea), indent=1) + "\n")
        pack(out, [checkout, Path(sys.prefix)])
        os.chdir(out)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
