"""Where compiled code is cached.

Numba checks only a function's own file before it reuses cached code, so a change to a callee, a constant or a dtype
elsewhere would go unnoticed. A module's cache folder is therefore named after every Python file that the module could
import, in whatever way: those of its own layer and of the layers below. The folder lies outside the package, which may
be read-only.
"""

import hashlib
import os
import tempfile
from functools import cache
from importlib import import_module
from pathlib import Path

import numba
import platformdirs

# Each imports only from itself and from those before it.
_LAYERS = ("envs", "baselines", "agents", "experiments", "cli")


def cache_folder(module: str) -> Path | None:
    """The folder for the kernels of one of the package's modules, or None if they cannot be cached."""
    root = cache_root()
    own_layer = module.removeprefix("furnace_gym.").partition(".")[0]
    if root is None or own_layer not in _LAYERS:
        return None
    fingerprint = hashlib.sha256(f"{module} {numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for layer in _LAYERS[: _LAYERS.index(own_layer) + 1]:
        fingerprint.update(_source_digest(layer))
    return root / fingerprint.hexdigest()[:16]


@cache
def _source_digest(layer: str) -> bytes:
    """A hash of the paths and contents of a layer's Python files."""
    folder = Path(import_module(f"furnace_gym.{layer}").__path__[0])
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.py")):
        if path.is_file():  # an editor's lock file may be a link to nowhere
            digest.update(os.fsencode(path.relative_to(folder)))
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.digest()


@cache
def cache_root() -> Path | None:
    """The first folder that can be written: under NUMBA_CACHE_DIR, the user's cache, or the temporary directory."""
    user = os.getuid() if hasattr(os, "getuid") else None
    temporary = Path(tempfile.gettempdir(), f"furnace-gym-{user}")
    candidates = [platformdirs.user_cache_path("furnace-gym"), temporary]
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if chosen:
        candidates.insert(0, Path(chosen, "furnace-gym"))

    for root in candidates:
        if not _make_writable_folder(root):
            continue
        # Cached code is run, so a folder that someone else planted in the temporary directory will not do.
        if root == temporary and user is not None and root.lstat().st_uid != user:
            continue
        return root
    return None


def _make_writable_folder(folder: Path) -> bool:
    """Create the folder if need be, and return whether a file can be written in it."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
