"""Converts many files: finds them, names their outputs, shares them out, and resumes."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, astuple, dataclass
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from sphpipe.cluster import ClusterExecutor
from sphpipe.errors import InputError, MissingError
from sphpipe.files.local import LocalPath
from sphpipe.files.locate import locate
from sphpipe.files.location import Location
from sphpipe.formats.tables.chain import matches
from sphpipe.formats.tables.dataset import UNFINISHED
from sphpipe.heights.conversion import ConversionOptions, ShiftCounts
from sphpipe.heights.geoid import GeoidField
from sphpipe.heights.point_cloud import convert_point_cloud
from sphpipe.heights.point_table import convert_point_table
from sphpipe.heights.raster import convert_raster
from sphpipe.store.manifest_json import digest
from sphpipe.streaming.output import TABLE_ENDINGS, WRITTEN

Advance = Callable[[float], None]
Outcome = tuple[ShiftCounts, list[str]]
"""A file's tally, and what to tell the user of it."""

CHECKPOINTS = ".sphpipe-heights"


@dataclass(frozen=True)
class FileKind:
    """A kind of file: the endings that are read, those that are written, and its converter."""

    title: str
    read: tuple[str, ...]
    written: tuple[str, ...]
    convert: Callable[[Location, Location, GeoidField, ConversionOptions, Advance], Outcome]


_POINT_CLOUD = FileKind("point cloud", (".las", ".laz"), (".laz", ".las"), convert_point_cloud)
_RASTER = FileKind(
    "raster",
    (".tif", ".tiff", ".vrt", ".img", ".hgt", ".dem", ".dt0", ".dt1", ".dt2"),
    (".tif", ".tiff"),
    convert_raster,
)
_OTHER_TABLES = (".geojsonl", ".xls", ".xlsb", ".ods", ".nc", ".zarr", ".h5", ".gpx")
_TABLES = (".parquet", *(ending for ending in WRITTEN if ending != "/"))
_TABLE = FileKind("table", (*_TABLES, *_OTHER_TABLES), _TABLES, convert_point_table)
KINDS = (_POINT_CLOUD, _RASTER, _TABLE)
# These hold a raster or a table, and then the output's ending tells.
_EITHER = (".nc", ".gpkg", ".xyz", ".txt")
# In a folder these are more often notes or grids than tables, so they count only when named.
_UNSURE = (".txt", ".json", ".nc", ".h5", ".pos", ".ict", ".gpx")


@dataclass(frozen=True)
class Task:
    """One input and its output. A `checkpoint` lets a later run skip it."""

    source: Location
    target: Location
    kind: FileKind
    checkpoint: Location | None = None


def plan_tasks(inputs: Sequence[str], output: str, storage: Mapping[str, Any]) -> list[Task]:
    """The tasks for files, patterns and folders. Several inputs go into the folder `output`."""
    target, found = locate(output, storage), list(_files(inputs, storage))
    target.check_writable()
    if len(found) == 1 and found[0][2] and not (output.endswith("/") or target.is_folder()):
        kind = _kind_of(found[0][1], target.name)
        _check_ending(found[0][1], target, kind)
        tasks = [Task(found[0][1], target, kind)]
    elif not target.is_folder() and (target.exists() or _by_ending(output)):
        raise InputError(f"{target} names a file, and these inputs need a folder. Give one.")
    else:
        # An earlier run's outputs are no inputs, where they lie below those.
        tasks = [
            _into(target, key, x) for key, x, named in found if named or not _within(x, target)
        ]
    seen: dict[str, Location] = {}
    sources = {_identity(location) for _, location, _ in found}
    for task in tasks:
        if _identity(task.target) in sources and not (task.checkpoint and task.checkpoint.exists()):
            raise InputError(f"{task.target} is an input, and is never replaced. Write elsewhere.")
        if (other := seen.setdefault(_identity(task.target), task.source)) != task.source:
            raise InputError(
                f"{other} and {task.source} would both become {task.target}. Convert them apart, "
                "or give the folder that holds both."
            )
    if not tasks:
        raise InputError(f"All inputs lie in {target}, and are never replaced. Write elsewhere.")
    return list(dict.fromkeys(tasks))


@dataclass(frozen=True)
class FileConverter:
    """The conversion that all tasks share. `identity` says which geoid it uses."""

    geoid: GeoidField
    request: ConversionOptions
    identity: Any
    overwrite: bool

    def recall(self, task: Task) -> ShiftCounts | None:
        """The tally of an earlier run that finished this task. Any other output there raises."""
        if self.overwrite or not task.target.exists():
            return None
        try:
            earlier = json.loads(task.checkpoint.read()) if task.checkpoint else {}
        except (MissingError, ValueError):
            earlier = {}
        if earlier.get("job") != self._job(task):
            raise InputError(f"{task.target} exists. Pass --overwrite to replace it.")
        whole = earlier.get("size") == task.target.size()
        return ShiftCounts(**earlier["tally"]) if whole else None

    def run(self, task: Task, advance: Advance = lambda _: None) -> Outcome:
        """Convert one file. Its output appears whole or not at all."""
        job = {"job": self._job(task)}
        if task.checkpoint:
            # If this run ends just after the output appears, the next one may replace it.
            task.checkpoint.write(json.dumps(job).encode())
        tally, notes = task.kind.convert(
            task.source, task.target, self.geoid, self.request, advance
        )
        if task.checkpoint:
            done = job | {"size": task.target.size(), "tally": asdict(tally)}
            task.checkpoint.write(json.dumps(done).encode())
        return tally, notes

    def run_on(self, client: Any, tasks: Sequence[Task]) -> Iterator[Outcome]:
        """Convert each file on one worker of a cluster, and yield the outcomes as they come."""
        executor = ClusterExecutor(self, client, "heights", len(tasks))
        return executor.run([partial(FileConverter.run, task=task) for task in tasks])

    def _job(self, task: Task) -> str:
        source = task.source
        files = map(source.child, source.keys()) if source.is_folder() else [source]
        states = [
            (x.size(), x.path.stat().st_mtime_ns if isinstance(x, LocalPath) else None)
            for x in files
        ]
        return digest([repr(self.identity), repr(astuple(self.request)), states])


def _files(
    inputs: Sequence[str], storage: Mapping[str, Any]
) -> Iterator[tuple[str, Location, bool]]:
    """Each file with its path below the output's folder, and whether it was named by itself."""
    for text in inputs:
        found = matches(text, storage)
        for key, location in (found or {"": locate(text, storage)}).items():
            if not location.is_folder() or _is_zarr(location):
                if not location.exists():
                    raise MissingError(f"{location}: no such file or folder. Check the path.")
                yield key or location.name, location, not found
                continue
            keys = [x for x in location.keys() if _is_input(x)]  # noqa: SIM118
            if any(x.endswith(UNFINISHED) for x in keys):
                raise InputError(f"{location} holds an unfinished dataset. Write it again.")
            if not keys:
                raise InputError(
                    f"{location} holds no raster, point cloud or table. Check the path."
                )
            yield from ((f"{key}/{x}".lstrip("/"), location.child(x), False) for x in keys)


def _into(folder: Location, key: str, source: Location) -> Task:
    kind, path = _kind_of(source), PurePosixPath(key)
    if not key.lower().endswith(kind.written):
        path = path.with_suffix(
            ".geojson" if key.lower().endswith(".geojsonl") else kind.written[0]
        )
    # The result has no index, and must not be named as if it had.
    name = str(path).replace(".copc.laz", ".laz")
    return Task(source, folder.child(name), kind, folder.child(f"{CHECKPOINTS}/{name}.json"))


def _by_ending(name: str) -> FileKind | None:
    return next((kind for kind in KINDS if name.lower().endswith(kind.read)), None)


def _is_input(key: str) -> bool:
    """Whether a file within a folder is to be converted."""
    return bool(_by_ending(key)) and "/." not in f"/{key}" and not key.lower().endswith(_UNSURE)


def _is_zarr(folder: Location) -> bool:
    return any(folder.child(key).exists() for key in ("zarr.json", ".zgroup"))


def _kind_of(source: Location, output: str = "") -> FileKind:
    if source.is_folder():
        return _TABLE
    with source.open() as file:
        if file.read(4) == b"LASF":
            return _POINT_CLOUD
    own, wanted = _by_ending(source.name), _by_ending(output)
    if wanted is _RASTER and source.name.lower().endswith(_EITHER):
        return _RASTER
    return own or (_TABLE if wanted is _TABLE else _RASTER)


def _check_ending(source: Location, target: Location, kind: FileKind) -> None:
    if target.name.lower().endswith(kind.written):
        return
    endings = TABLE_ENDINGS if kind is _TABLE else " or ".join(kind.written)
    if kind is _TABLE and source.name.lower().endswith(_EITHER):
        raise InputError(
            f"{target}: this format is not written. End it in .tif if {source} is a grid, or in "
            f"{endings} if it is a table of points."
        )
    raise InputError(f"{target}: a {kind.title} is not written so. End it in {endings}.")


def _identity(location: Location) -> str:
    return str(location.path.resolve() if isinstance(location, LocalPath) else location)


def _within(location: Location, folder: Location) -> bool:
    return _identity(location).startswith(_identity(folder).rstrip("/") + "/")
