"""A run replaces its folder's submission, which may have been filed. So that is set aside first."""

import filecmp
import shutil
from pathlib import Path

from epiarena.storage.atomic import replacing
from epiarena.storage.manifest import Manifest

EARLIER_SUBMISSIONS = "earlier-submissions"


def set_aside(folder: Path, manifest: Manifest) -> None:
    """Copy each file of the run that `manifest` describes, unless there is a copy already."""
    stamp = "".join(c for c in manifest.created if c.isalnum() or c == ".").removesuffix("0000")
    for path, name in _submitted(folder, manifest):
        if not _copies(folder, path, name):
            home = folder / EARLIER_SUBMISSIONS / f"{stamp}Z"
            while (home / name).exists():  # the file has been edited since it was last copied
                home = home.with_name(f"{home.name}+")
            with replacing(home / name) as scratch:
                shutil.copyfile(path, scratch)


def drop_needless_copies(folder: Path, manifest: Manifest) -> None:
    """Those of files that were written again just as they were."""
    for path, name in _submitted(folder, manifest):
        for copy in _copies(folder, path, name):
            copy.unlink()
            for parent in copy.parents[: len(name.parts) + 1]:
                if not any(parent.iterdir()):
                    parent.rmdir()


def _submitted(folder: Path, manifest: Manifest) -> list[tuple[Path, Path]]:
    """Each file, and its path within the hub's folder for them."""
    if not manifest.hub:
        return []
    home = folder / manifest.hub.output_folder
    return [(path, path.relative_to(home)) for path in home.glob("*/[!.]*") if path.is_file()]


def _copies(folder: Path, path: Path, name: Path) -> list[Path]:
    found = (home / name for home in folder.glob(f"{EARLIER_SUBMISSIONS}/*"))
    return [copy for copy in found if copy.is_file() and filecmp.cmp(path, copy, shallow=False)]
