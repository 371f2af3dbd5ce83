"""Which of epiarena's own files a module depends on, found without running it."""

import ast
import hashlib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
# No forecast depends on how it is asked for or shown.
SHOWN = ("cli", "reports")


class Sources:
    """The package's files at one moment, by their paths within it."""

    def __init__(self, files: Mapping[Path, bytes]) -> None:
        self.files = files
        self._direct = cache(lambda path: set(self._used_directly(path)))

    def hash_of(self, module: Path | None = None) -> str:
        """Of all that a module uses or, with none, of all that any model could."""
        paths = self.used_by(module) if module else self._everything()
        named = [(p.as_posix(), hashlib.sha256(self.files[p]).digest()) for p in sorted(paths)]
        return hashlib.sha256(repr(named).encode()).hexdigest()

    def used_by(self, module: Path) -> set[Path]:
        """The module, its imports, theirs in turn, and the data files that any of them reads."""
        used, waiting = {module}, [module]
        while waiting:
            found = self._direct(waiting.pop()) - used
            used |= found
            waiting += [path for path in found if path.suffix == ".py"]
        # A folder's __init__.py runs too, but what it imports is of use only to its own importers.
        opened = {folder / "__init__.py" for path in used for folder in path.parents}
        return used | (opened & self.files.keys())

    def _everything(self) -> set[Path]:
        return {path for path in self.files if path.parts[0] not in SHOWN}

    def _used_directly(self, module: Path) -> Iterator[Path]:
        nodes = list(ast.walk(ast.parse(self.files[module])))
        for name in _imported_names(nodes, module):
            top, *parts = name.split(".")
            if top == PACKAGE.name:
                stem = Path(*parts)
                yield from {Path(f"{stem}.py"), stem / "__init__.py"} & self.files.keys()

        texts = {n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)}
        # A module whose name is put together as the program runs could be any.
        if any(text.startswith(f"{PACKAGE.name}.") for text in texts):
            yield from self._everything()
        # One that looks up its own place may read the data beside it, and those that it names.
        if any(isinstance(node, ast.Name) and node.id == "__file__" for node in nodes):
            for path in self.files:
                is_read = path.parent == module.parent or {path.name, path.parent.name} & texts
                if path.suffix != ".py" and is_read:
                    yield path


def _imported_names(nodes: list[ast.AST], module: Path) -> Iterator[str]:
    """In `from a import b`, either of them may be a module."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = [PACKAGE.name, *module.parts[: -node.level]] if node.level else []
            base = ".".join(filter(None, [*above, node.module]))
            yield base
            yield from (f"{base}.{alias.name}" for alias in node.names)


@cache
def installed() -> Sources:
    """Read once and all together, since a later edit does not reach the code that is loaded."""
    paths = [path.relative_to(PACKAGE) for path in PACKAGE.rglob("[!.]*") if path.is_file()]
    return Sources({p: (PACKAGE / p).read_bytes() for p in paths if "__pycache__" not in p.parts})
