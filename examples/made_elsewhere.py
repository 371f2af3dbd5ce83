"""Write forecasts as another tool might, to be ranked beside epiarena's own.

python examples/made_elsewhere.py
epiarena compare examples/outbreak.csv --target deaths --models elsewhere.csv,arx
"""

from pathlib import Path

import pandas as pd
from scipy.stats import poisson

from epiarena import LEVELS

counts = pd.read_csv(Path(__file__).with_name("outbreak.csv"), parse_dates=["date"])
rows = []
for region, own in counts.groupby("region"):
    deaths = own.set_index("date")["deaths"]
    for origin in deaths.index[60:-14:14]:
        quantiles = poisson.ppf(LEVELS, deaths[:origin].tail(3).mean())
        for date in pd.date_range(origin, periods=15)[1:]:
            rows += [(region, origin, date, *pair) for pair in zip(LEVELS, quantiles, strict=True)]

columns = ["location", "origin", "date", "quantile", "value"]
pd.DataFrame(rows, columns=columns).to_csv("elsewhere.csv", index=False)
