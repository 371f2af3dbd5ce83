"""Where a checkpoint's files are, and the revision that tells them from any others."""

import hashlib
from functools import cache
from pathlib import Path

from epiarena.errors import describe

CONFIG, WEIGHTS = "config.json", "model.safetensors"
LOCAL = "sha256:"
"""How a folder's revision begins. One on Hugging Face is the hash of a commit."""


def revision_of(folder: Path) -> str:
    files = [folder / CONFIG, folder / WEIGHTS]
    hashes = [_hash(file, file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    return LOCAL + hashlib.sha256(b"".join(hashes)).hexdigest()


@cache
def _hash(file: Path, size: int, modified: int) -> bytes:
    """A suite asks once for each task, so the file is read again only if it has changed."""
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").digest()


def folder_of(checkpoint: str, revision: str) -> Path:
    """The files of exactly this revision. A failure is an OSError, so the next run tries again."""
    if revision.startswith(LOCAL):
        if revision_of(Path(checkpoint)) != revision:
            raise OSError(f"The files in {checkpoint} changed during the run. Run it again.")
        return Path(checkpoint)
    from huggingface_hub import hf_hub_download

    # A commit's files come from the cache without a request. Only a cluster's workers lack them.
    try:
        files = [hf_hub_download(checkpoint, name, revision=revision) for name in (CONFIG, WEIGHTS)]
    except Exception as error:
        raise OSError(f"This worker cannot get {checkpoint} ({describe(error)})") from None
    return Path(files[0]).parent
