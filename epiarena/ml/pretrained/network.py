"""The network, its loss and its file of weights."""

from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor, nn
from torch.nn import functional

from epiarena.data.types import Array
from epiarena.errors import EpiarenaError
from epiarena.forecasters.forecast import LEVELS, NORMAL_SCORES
from epiarena.ml.pretrained.inputs import BLUR, FIRST_INPUTS, NEAR, SUMMARIES, WAVES
from epiarena.ml.pretrained.years import BEHIND, IN_A_YEAR, ROWS, STEPS, YEARS

WIDTH, GATES, BLOCKS, YEAR_WIDTH = 256, 192, 3, 64
# The courses that past years suggest, of which the median takes a share at each step.
COURSES = 7
KNOTS = np.array([0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99])
SIDE = len(KNOTS) // 2
TO_LEVELS = np.stack([np.interp(NORMAL_SCORES, ndtri(KNOTS), row) for row in np.eye(len(KNOTS))])
# Errors are measured on counts to this power: an overshoot costs more than it would in logs.
POWER = 0.25
# In logs. Nothing that follows from a forecast is changed by a growth beyond it.
LARGEST = 12.0
# Near steps count for more than far ones.
STEP_WEIGHTS = np.where(STEPS <= NEAR, 1 / STEPS, 0.025)


class _Block(nn.Module):
    """Gated, since how far to trust a trend is a product of the trend and the noise."""

    def __init__(self, width: int, gates: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.up, self.down = nn.Linear(width, 2 * gates), nn.Linear(gates, width)

    def forward(self, state: Tensor) -> Tensor:
        gates, values = self.up(self.norm(state)).chunk(2, dim=-1)
        return state + self.down(functional.silu(gates) * values)


class _YearReader(nn.Module):
    """Sets each past year beside the present, and weighs the years by what it finds."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.year = nn.Linear(4 * IN_A_YEAR, YEAR_WIDTH)
        self.present = nn.Linear(width, YEAR_WIDTH, False)
        self.age = nn.Parameter(torch.zeros(YEARS, YEAR_WIDTH))
        self.mixed, self.likeness = nn.Linear(YEAR_WIDTH, YEAR_WIDTH), nn.Linear(YEAR_WIDTH, 1)
        self.plain = nn.Linear(8 * IN_A_YEAR, width, False)
        self.found = nn.Linear(YEAR_WIDTH + 4 * IN_A_YEAR, width, False)
        with torch.no_grad():
            self.plain.weight *= 0.3

    def forward(self, years: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """What to add to the state, and the courses, by course and step."""
        rows = years.unflatten(-1, (ROWS, 2 * IN_A_YEAR))
        values, known = rows.nan_to_num(), (rows == rows).to(rows.dtype)
        both = torch.cat([values, known], dim=-1)
        plain = self.plain(both[:, :2].flatten(1))
        each = self.year(both[:, 2:]) + self.present(state + plain)[:, None] + self.age
        each = functional.silu(self.mixed(functional.silu(each)))
        weights = self.likeness(each).float().clamp(-8, 8).exp()
        weights = weights * known[:, 2:].amax(dim=-1, keepdim=True)
        weights = weights / (weights.sum(dim=1, keepdim=True) + 1e-6)
        single = values[:, 2:]
        share = (weights * known[:, 2:]).sum(dim=1)
        alike = (weights * single).sum(dim=1) / (share + 1e-4)
        spread = (weights * ((single - alike.detach()[:, None]).abs() * known[:, 2:])).sum(dim=1)
        found = self.found(torch.cat([(weights * each).sum(dim=1), alike, spread], dim=-1))

        # Either year's own level ahead, its growth, and the growth of all locations.
        pair = torch.stack([alike, values[:, 1]], dim=1).unflatten(-1, (2, IN_A_YEAR))
        there = torch.stack([share > 0, known[:, 1] > 0], dim=1).unflatten(-1, (2, IN_A_YEAR))
        ahead, then = pair[..., BEHIND:], pair[..., :2].mean(dim=-1, keepdim=True)
        growth = (ahead - then) * (there[..., BEHIND:] & there[..., :1])
        # What stands out from the steps beside it, as a holiday does.
        line = torch.cat([pair[:, 1, 1, :1], ahead[:, 1, 1, :NEAR]], dim=-1)
        sharp = functional.pad(-line.diff(n=2), (0, len(STEPS) - NEAR + 1))
        courses = torch.cat([ahead[:, :, 0], growth.flatten(1, 2), sharp[:, None]], dim=1)
        return plain + found, courses


class Network(nn.Module):
    """From inputs to quantiles of the log count less its level, by step ahead and knot."""

    def __init__(self, width: int = WIDTH, gates: int = GATES, blocks: int = BLOCKS) -> None:
        super().__init__()
        self.first, self.season = nn.Linear(SUMMARIES, width), nn.Linear(WAVES, width, False)
        self.years = _YearReader(width)
        self.blocks = nn.Sequential(*(_Block(width, gates) for _ in range(blocks)))
        self.last = nn.Linear(width, len(KNOTS) * len(STEPS))
        self.shares = nn.Linear(width, COURSES * len(STEPS))
        self.is_first_format = False
        """Such weights know only the near steps, and no second series but cases."""
        with torch.no_grad():
            self.season.weight.zero_()
            self.last.weight *= 0.1
            self.shares.weight *= 0.1

    def forward(self, inputs: Tensor) -> Tensor:
        state = self.first(inputs[:, :SUMMARIES]) + self.season(inputs[:, -WAVES:])
        read, courses = self.years(inputs[:, SUMMARIES:-WAVES], state)
        state = self.blocks(state + read)
        raw = self.last(state).float().unflatten(-1, (len(KNOTS), len(STEPS)))
        shares = self.shares(state).unflatten(-1, (COURSES, len(STEPS)))
        median = raw[:, :1] / 2 + (shares * courses).sum(dim=1, keepdim=True) / 4
        gaps = functional.softplus(raw[:, 1:] - 1)
        below, above = gaps[:, :SIDE].cumsum(1).flip(1), gaps[:, SIDE:].cumsum(1)
        return torch.cat([median - below, median, median + above], dim=1).transpose(1, 2)

    def beside(self, values: Array) -> Tensor:
        return torch.as_tensor(values).to(self.first.weight)

    def quantiles(self, inputs: Array) -> Array:
        """By row, step ahead and level."""
        with torch.no_grad():
            return self(self.beside(inputs)).cpu().numpy() @ TO_LEVELS

    def losses(self, inputs: Tensor, outcomes: Tensor) -> Tensor:
        """Each row's pinball loss."""
        made, seen = (
            torch.exp(POWER * logs.clamp(max=LARGEST)) / POWER
            for logs in (self(inputs), outcomes.nan_to_num()[..., None])
        )
        errors = seen - made
        pinball = errors * self.beside(KNOTS) + torch.relu(-errors)
        by_step = (pinball * self.beside(TO_LEVELS.sum(axis=1) / len(LEVELS))).sum(dim=-1)
        return (by_step * ~outcomes.isnan() * self.beside(STEP_WEIGHTS)).sum(dim=-1)


def blurred(inputs: Tensor, share: float, rng: np.random.Generator) -> Tensor:
    """With noise, so that what is learned does not rest on the fine detail of a few epidemics.

    The inputs are changed in place.
    """
    noise = rng.random((len(inputs), SUMMARIES), dtype=np.float32) - 0.5
    sizes = (np.sqrt(12) * share * BLUR).astype(np.float32)
    inputs[:, :SUMMARIES] += torch.from_numpy(noise * sizes).to(inputs)
    return inputs


def save(network: Network, path: Path) -> None:
    """As NumPy arrays, so that loading runs no code."""
    with path.open("wb") as file:
        np.savez(file, **{name: own.cpu().numpy() for name, own in network.state_dict().items()})


def load(path: Path) -> Network:
    try:
        with np.load(path, allow_pickle=False) as arrays:
            weights = {name: torch.from_numpy(arrays[name]) for name in arrays}
        width, gates = weights["blocks.0.down.weight"].shape
        with torch.random.fork_rng(devices=[]):
            network = Network(width, gates, sum(name.endswith("up.bias") for name in weights))
        network.is_first_format = weights["first.weight"].shape[1] == FIRST_INPUTS
        network.load_state_dict(_migrated(weights, network) if network.is_first_format else weights)
    except (OSError, EOFError, KeyError, ValueError, TypeError, RuntimeError, BadZipFile):
        raise EpiarenaError(
            f"{path} is no file of weights for this network. Make one with 'epiarena pretrain'."
        ) from None
    return network


def _migrated(weights: dict[str, Tensor], network: Network) -> dict[str, Tensor]:
    """Weights of the first format, with zeros for the inputs and steps that they lack."""
    found = {name: torch.zeros_like(own) for name, own in network.state_dict().items()}
    for name, own in weights.items():
        if name.startswith("last."):
            by_knot = found[name].unflatten(0, (len(KNOTS), -1))
            by_knot[:, :NEAR] = own.unflatten(0, (len(KNOTS), NEAR))
        else:
            found[name][..., : own.shape[-1]] = own
    return found
