"""Arrays with JSON metadata in one safetensors file. Loading one runs no code."""

import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from furnace_gym.agents.networks.inference import Weights
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.files import write_atomically

_FORMAT = 1
_HEADER_KEY = "furnace_gym"  # safetensors stores only text beside the arrays; our header is JSON under this key


def _checksum(arrays: Weights) -> int:
    checksum = 0
    for name in sorted(arrays):
        checksum = zlib.crc32(np.ascontiguousarray(arrays[name]).data, checksum)
    return checksum


def save_arrays(path: Path, kind: str, arrays: Weights, metadata: dict[str, Any]) -> None:
    """Write the file atomically. `kind` says what it is, such as "policy", and `metadata` is any JSON object."""
    header = {"format": _FORMAT, "kind": kind, "checksum": _checksum(arrays), "metadata": metadata}
    contents = safetensors.numpy.save(arrays, {_HEADER_KEY: json.dumps(header)})
    write_atomically(path, contents)


def load_arrays(path: Path, kind: str) -> tuple[Weights, dict[str, Any]]:
    """The arrays and the metadata of a file that `save_arrays` wrote with the same `kind`."""
    if not path.is_file():
        raise InputError(f"{path}: no such {kind} file")
    try:
        with safetensors.safe_open(path, "numpy") as file:
            texts = file.metadata() or {}
            header = json.loads(texts.get(_HEADER_KEY, "{}"))
            is_ours = isinstance(header, dict) and header.get("kind") == kind
            names = file.keys() if is_ours else []  # someone else's arrays may be huge, or of types that NumPy lacks
            arrays = {name: file.get_tensor(name) for name in names}
    except (safetensors.SafetensorError, OSError, ValueError, TypeError) as error:
        raise InputError(f"{path} is truncated, or is not a furnace-gym {kind} file ({error})") from None
    if not is_ours:
        raise InputError(f"{path} is a safetensors file, but not a furnace-gym {kind}")
    if header.get("format") != _FORMAT:
        raise InputError(f"{path} has format {header.get('format')!r}, which this release cannot read; upgrade it")
    if header.get("checksum") != _checksum(arrays) or not isinstance(header.get("metadata"), dict):
        raise InputError(f"{path} is damaged: its contents do not match their checksum")
    return arrays, header["metadata"]
