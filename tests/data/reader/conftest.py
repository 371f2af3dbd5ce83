import pytest

from epiarena.data.reader import Hints, read
from epiarena.errors import EpiarenaError


@pytest.fixture
def reads(tmp_path):
    """Save text or bytes as a file, and read it."""

    def reads(content, *targets, name="counts.csv", **hints):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, targets, Hints(**hints))

    return reads


@pytest.fixture
def refusal(reads):
    def refusal(*arguments, **options):
        with pytest.raises(EpiarenaError) as caught:
            reads(*arguments, **options)
        return str(caught.value)

    return refusal
