"""A random walk that takes its steps from the recent past. It uses only the standard library."""

import csv
import random
from collections import defaultdict
from itertools import pairwise
from pathlib import Path


def read(name):
    with Path(name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


(settings,) = read("settings.csv")
random.seed(int(settings["seed"]))
roots = defaultdict(list)
for row in read("history.csv"):
    if row["value"]:
        roots[row["location"], row["series"]].append(max(float(row["value"]), 0) ** 0.5)

with Path("forecast.csv").open("w", encoding="utf-8", newline="") as file:
    output = csv.writer(file)
    output.writerow(["location", "target", "horizon", "sample", "value"])
    for location, target in dict.fromkeys((r["location"], r["target"]) for r in read("wanted.csv")):
        recent = roots[location, target][-int(settings["window"]) :]
        steps = [after - before for before, after in pairwise(recent)]
        for sample in range(200):
            root = recent[-1]
            for horizon in range(1, int(settings["horizon"]) + 1):
                root += random.choice(steps) * random.choice((-1, 1))
                output.writerow([location, target, horizon, sample, max(root, 0) ** 2])
