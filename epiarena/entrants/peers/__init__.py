"""Models of statsmodels, statsforecast and Darts, set up as ours are. The last two are extras."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PeerSettings:
    # As few as our pooled models start from.
    fewest_dates: int = 8
    # Drawn from a model that gives its uncertainty by sampling.
    samples: int = 500
    # Of a network's weights: about as many as ours take.
    updates: int = 75


PEERS = PeerSettings()
