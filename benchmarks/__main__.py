import argparse
import os
from importlib import import_module

# Set before numpy loads, so that we and every peer get one thread.
for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{library}_NUM_THREADS"] = "1"

BENCHMARKS = {
    **dict.fromkeys(["solve", "batch", "fit"], "solver"),
    "coverage": "coverage",
    "set_ups": "set_ups",
    **dict.fromkeys(["arima", "lstm"], "peers"),
    **dict.fromkeys(["overhead", "lineup"], "waiting"),
    **dict.fromkeys(["startup", "workers", "ensemble", "hub_round", "scaling"], "commands"),
    "findings": "findings",
    "path_scores": "path_scores",
    **dict.fromkeys(["paths_time", "paths_memory"], "paths"),
    "sums": "sums",
    "reading": "reading",
    "repairs": "repairs",
    "holidays": "holidays",
    "nowcasts": "nowcasts",
    **dict.fromkeys(
        ["drivers", "short_drivers", "false_alarms", "weather", "gate_time"], "signals"
    ),
    "line_list": "line_list",
    "designs": "designs",
    "alerts": "alerts",
    **dict.fromkeys(["seasons", "ablation"], "network"),
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Prints Markdown rows.")
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}")
parser.add_argument("--repeats", type=int, default=3, help="timings to take the median of")
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(BENCHMARKS):
    parser.error(f"unknown benchmark {unknown.pop()}; choose from {', '.join(BENCHMARKS)}")

for name in arguments.names or BENCHMARKS:
    benchmark = getattr(import_module(f"benchmarks.{BENCHMARKS[name]}"), name)
    for row in benchmark(arguments.repeats):
        print(f"| {' | '.join(row)} |", flush=True)
