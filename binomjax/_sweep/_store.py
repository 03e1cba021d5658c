"""Where chunks go: arrays in memory, or a Zarr directory that survives a kill.

There is no record of progress that could disagree with the data. A chunk is done if its file
exists and passes its checksum. docs/sweeps.md describes the format.
"""

import json
import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from .._extras import require
from ._plan import Chunk, chunk_shape, in_units, result_bytes
from ._settings import Settings

FORMAT = 1

_ATTRIBUTES = ".zattrs"
_UNFINISHED = ".binomjax-unfinished"  # a file on its way to its real name


class InMemory:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.arrays = {
            name: np.empty(settings.shape(name), settings.dtype) for name in settings.variables
        }

    def has(self, chunk: Chunk) -> bool:
        return False

    def write(self, chunk: Chunk, values: np.ndarray) -> None:
        self.arrays[chunk.variable][chunk.region] = values

    def dataset(self) -> Any:
        settings = self.settings
        variables = {name: (settings.dims(name), array) for name, array in self.arrays.items()}
        xarray = require("xarray", "sweep")
        return xarray.Dataset(variables, settings.coordinates(), settings.attributes())


class OnDisk:
    """A store that `prepare` has made or accepted."""

    def __init__(self, settings: Settings, path: Path) -> None:
        if not (path / _ATTRIBUTES).exists():
            raise FileNotFoundError(f"store {path} must be on a file system that all hosts share")
        zarr = require("zarr", "sweep")
        self.path = path
        # A chunk that is all NaN needs its file too, or it would never count as done.
        with zarr.config.set({"array.write_empty_chunks": True}):
            self.arrays = {
                name: zarr.open_array(path / name, mode="r+", zarr_format=2)
                for name in settings.variables
            }

    def _file(self, chunk: Chunk) -> Path:
        return self.path / chunk.variable / ".".join(map(str, chunk.place))

    def has(self, chunk: Chunk) -> bool:
        if not self._file(chunk).exists():
            return False
        try:
            self.arrays[chunk.variable][chunk.region]
        except (RuntimeError, ValueError):  # the file is cut short or fails its checksum
            return False
        return True

    def write(self, chunk: Chunk, values: np.ndarray) -> None:
        self._file(chunk).unlink(missing_ok=True)  # Zarr may read a damaged file to update it
        self.arrays[chunk.variable][chunk.region] = values

    def dataset(self) -> Any:
        return require("xarray", "sweep").open_zarr(self.path, chunks=None)


def read_path(value: Any) -> Path:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str):
        raise TypeError(f"store = {value!r}: store must be the path of a directory")
    if not text or "://" in text:
        raise ValueError(f"store = {value!r}: store must be the path of a local directory")
    return Path(text).expanduser().absolute()


def require_space(settings: Settings, path: Path) -> None:
    """Compression is not counted on, since it saves little on these values."""
    folders = (path / name for name in settings.variables)
    written = sum(file.stat().st_size for folder in folders for file in folder.glob("[0-9]*"))
    nearest = next(folder for folder in (path, *path.parents) if folder.exists())
    needed, free = result_bytes(settings) - written, shutil.disk_usage(nearest).free
    if needed > free:
        raise ValueError(
            f"this sweep needs {in_units(needed)} of disk space, "
            f"but {nearest} has {in_units(free)} free"
        )


def _found_attributes(path: Path) -> dict[str, Any] | None:
    """The attributes of our store at `path`, or None if the place is free."""
    if not path.exists() or (path.is_dir() and set(os.listdir(path)) <= {_UNFINISHED}):
        return None
    try:
        attributes = json.loads((path / _ATTRIBUTES).read_bytes())
        version = attributes["binomjax_format"]
        if version == FORMAT:
            dict(json.loads(attributes["binomjax_settings"]))
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        raise ValueError(
            f"store {path} exists and was not made by binomjax.sweep; choose another path"
        ) from None
    if version != FORMAT:
        raise ValueError(
            f"store {path} has format {version!r}, and this binomjax knows format {FORMAT}; "
            "upgrade binomjax or choose another path"
        )
    return attributes


def _require_match(path: Path, found: dict[str, Any], wanted: dict[str, Any]) -> None:
    for key, value in wanted.items():
        if json.dumps(found.get(key)) != json.dumps(value):  # as text, so that NaN equals NaN
            raise ValueError(
                f"store {path} was made with other settings: {key} is {found.get(key)} there "
                f"and {value} here; choose another path, or delete the store to start again"
            )


def _skeleton(settings: Settings, attributes: dict[str, Any]) -> dict[str, bytes]:
    """Every file of the store but the chunks of its variables, by name."""
    zarr, numcodecs = require("zarr", "sweep"), require("numcodecs", "sweep")
    files: dict[str, Any] = {}
    # Zarr format 2 has consolidated metadata and text labels in its standard; format 3 does not.
    group = zarr.create_group(zarr.storage.MemoryStore(files), zarr_format=2, attributes=attributes)

    def create(name: str, dims: tuple[str, ...], **array: Any) -> Any:
        compressor = numcodecs.Zstd(level=1, checksum=True)
        labels = {"_ARRAY_DIMENSIONS": list(dims)}
        return group.create_array(name, compressors=compressor, attributes=labels, **array)

    for name, axis in settings.coordinates().items():
        layout = {"shape": axis.shape, "chunks": axis.shape, "dtype": axis.dtype}
        create(name, (name,), fill_value=None, config={"write_empty_chunks": True}, **layout)[:] = (
            axis
        )
    for name in settings.variables:
        layout = {"shape": settings.shape(name), "chunks": chunk_shape(settings, name)}
        create(name, settings.dims(name), dtype=settings.dtype, fill_value=np.nan, **layout)
    zarr.consolidate_metadata(group.store, zarr_format=2)
    return {name: buffer.to_bytes() for name, buffer in files.items()}


def _put(root: Path, name: str, content: bytes) -> None:
    """Write a file whole or not at all, unless it is there already."""
    target = root / name
    if target.exists() and target.read_bytes() == content:
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    with open(root / _UNFINISHED, "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    os.replace(root / _UNFINISHED, target)


def prepare(settings: Settings, identity: dict[str, Any], path: Path) -> None:
    """Make the store, or finish making it. Anything else at `path` is refused untouched."""
    from .. import __version__

    attributes = _found_attributes(path) or {
        **settings.attributes(),
        "binomjax_format": FORMAT,
        "binomjax_version": __version__,
        "binomjax_settings": json.dumps(identity),
    }
    _require_match(path, json.loads(attributes["binomjax_settings"]), identity)
    files = _skeleton(settings, attributes)
    # The attributes go first: they mark the directory as ours if the run is killed after that.
    for name in sorted(files, key=lambda name: name != _ATTRIBUTES):
        _put(path, name, files[name])
