"""Every peer that can be entered, on a small real panel: a bad set-up stands out.

Twelve fits a model are too few to rank them. For some alone, name them after the module:
python -m benchmarks.set_ups darts:TCNModel darts:TFTModel
"""

import sys
from collections.abc import Sequence

import numpy as np

import epiarena as ea
from benchmarks.timing import Rows
from epiarena.entrants.peers.setups import SET_UPS, SetUp
from epiarena.forecasters.forecast import LEVELS

PEERS = [
    f"{library}:{name}"
    for library, models in SET_UPS.items()
    for name, set_up in models.items()
    if isinstance(set_up, SetUp)
]


def set_ups(repeats: int, names: Sequence[str] = ("arima", "lstm", *PEERS)) -> Rows:
    """WIS relative to `naive`, and the share of outcomes inside the widest interval."""
    panel = ea.load_dataset("chickenpox-hungary")
    panel, (target,) = panel.select(panel.locations[:4]), panel.series
    task, origins = ea.Task([target], 4, device="cpu"), panel.dates[[300, 385, 420]]

    def scores(name: str) -> tuple[float, float]:
        result = ea.backtest(panel, {name: ea.model(name)}, task, origins)
        if not result.failures.empty:
            raise ea.EpiarenaError(result.failures["reason"].iloc[0])
        errors = result.observed(target)[..., None] - result.quantiles(name, target)
        inside = (errors[..., 0] >= 0) & (errors[..., -1] <= 0)
        return np.maximum(errors * LEVELS, errors * (LEVELS - 1)).mean(), inside.mean()

    reference, _ = scores("naive")
    for name in names:
        try:
            loss, covered = scores(name)
        except ea.EpiarenaError as error:
            yield f"`{name}`", str(error), ""
        else:
            yield f"`{name}`", f"{loss / reference:.2f}", f"{covered:.0%}"


if __name__ == "__main__":
    for row in set_ups(1, sys.argv[1:]):
        print(f"| {' | '.join(row)} |", flush=True)
