"""No model's forecasts, and not the ensemble's accuracy, change unless that is meant."""

import pytest

from tests.pinned.record import moved
from tests.support import MODELS

# Another processor rounds differently. A search or a network's training magnifies that.
SEARCHED = ("-paper", "lstm", "seq2seq", "pretrained", "boosting", "forest", "ensemble")


@pytest.mark.parametrize("name", MODELS)
def test_forecasts_are_as_recorded(name):
    assert moved(name) < (0.02 if name.endswith(SEARCHED) else 0.002)
