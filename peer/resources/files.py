"""The `--resources` files: loaded at start, and again whenever they change."""

import asyncio
import os
import re
import stat
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Final
from urllib.parse import parse_qs

import structlog
from pydantic import ValidationError

from peer.resources.catalog import Catalog
from peer.resources.detached import run_detached
from peer.resources.reader import Options, Source, read_records
from peer.resources.record import Record, ResourceError
from peer.resources.store import StoreError
from protocol import limits

log = structlog.get_logger()

POLL_S: Final = 0.5
_WITH_OPTIONS: Final = re.compile(r"(.+?)\?([a-z]+=.*)")

_Stamp = tuple[int, ...]
"""Differs whenever a file's contents may. Empty for a file that is not there."""


@dataclass(slots=True)
class _File:
    path: Path
    options: Options
    seen: _Stamp = ()
    """At the last poll."""
    settled: _Stamp | None = None
    """When it was last loaded or found broken. None asks for another try."""
    ids: set[str] = field(default_factory=set)
    hidden: set[str] = field(default_factory=set)
    """Those of `ids` that a later file also has."""
    complaint: str | None = None

    @property
    def source(self) -> str:
        return os.fsencode(self.path).decode(errors="backslashreplace")


class ResourceFiles:
    """Keeps the catalog in step with some files. Where two have one id, the later file wins.

    A path may end in options, as a URL does: `hosts.csv?id=name`. Bad ones raise ResourceError.
    """

    def __init__(self, catalog: Catalog, paths: Iterable[Path | str]) -> None:
        self._catalog = catalog
        # Links are not resolved: a Kubernetes ConfigMap is updated by repointing one.
        distinct: dict[Path, Options] = {}
        for path, options in map(_split_options, paths):
            if distinct.setdefault(path.absolute(), options) != options:
                raise ResourceError(
                    f"{path} is named twice, with different options; to read it both ways, "
                    "give it a second name with a symbolic link"
                )
        self._files = [_File(path, options) for path, options in distinct.items()]

    async def load(self) -> None:
        """Load every file, then drop the resources of files that are no longer named.

        A bad file raises ResourceError, unless the store has its last good contents.
        """
        for file, later in self._by_precedence():
            stored = self._catalog.source_ids(file.source)
            file.ids = set(stored or ())
            file.seen = await run_detached(partial(_stamp, file.path), "resources file")
            try:
                await self._reload(file, later)
            except ResourceError as error:
                if stored is None:
                    raise type(error)(f"{file.source}: {error}") from None
                self._complain(file, error)
        await self._catalog.retain_sources([file.source for file in self._files])

    async def watch(self) -> None:
        """Follow the files until cancelled."""
        while self._files:
            await asyncio.sleep(POLL_S)
            await self.poll()
        await asyncio.Event().wait()

    async def poll(self) -> None:
        """Reload each file that has changed, and then kept still since the previous poll.

        Half-written JSON Lines are often valid, and would pass for a file that lost rows.
        """
        for file, later in self._by_precedence():
            before = file.seen
            file.seen = await run_detached(partial(_stamp, file.path), "resources file")
            if file.hidden != _shared_ids(file, later) and file.complaint is None:
                file.settled = None
            if file.seen == before and file.seen != file.settled:
                try:
                    await self._reload(file, later)
                except (ResourceError, StoreError) as error:
                    self._complain(file, error)
                except Exception as error:  # Our bug, which must not end the watch on every file.
                    file.settled, file.complaint = file.seen, repr(error)
                    log.exception("unexpected error", where="reloading", file=file.source)

    def _by_precedence(self) -> Iterator[tuple[_File, list[_File]]]:
        for index in reversed(range(len(self._files))):
            yield self._files[index], self._files[index + 1 :]

    async def _reload(self, file: _File, later: list[_File]) -> None:
        file.settled = None
        try:
            records, warnings = await run_detached(partial(_read, file), "resources file")
        except OSError as error:  # Tried again: a lack of descriptors passes with no new stamp.
            raise ResourceError(f"cannot be read: {error.strerror}") from None
        except ResourceError:
            file.settled = file.seen
            raise
        file.ids = {record.id for record in records}
        file.hidden = _shared_ids(file, later)
        shown = [record for record in records if record.id not in file.hidden]
        await self._catalog.replace_source(file.source, shown)
        file.settled, file.complaint = file.seen, None
        log.info("loaded a resources file", file=file.source, resources=len(shown))
        for warning in warnings:
            log.warning("a resources file may be misread", file=file.source, doubt=warning)
        if file.hidden:
            log.warning(
                "a later resources file has the same ids, and wins",
                file=file.source,
                count=len(file.hidden),
                example=min(file.hidden),
            )

    def _complain(self, file: _File, error: Exception) -> None:
        if file.complaint != str(error):
            file.complaint = str(error)
            log.warning(
                "cannot load a resources file; keeping its last good contents",
                file=file.source,
                error=file.complaint,
            )


def _split_options(named: Path | str) -> tuple[Path, Options]:
    if not (parts := _WITH_OPTIONS.fullmatch(str(named))):
        return Path(named), Options()
    given = parse_qs(parts[2], keep_blank_values=True)
    try:
        options = {name: values if values[1:] else values[0] for name, values in given.items()}
        return Path(parts[1]), Options.model_validate(options)
    except ValidationError as error:
        problem = error.errors()[0]
        cause = (
            "is unknown" if problem["type"] == "extra_forbidden" else f"is bad: {problem['msg']}"
        )
        raise ResourceError(f"{parts[1]}: the option {problem['loc'][0]} {cause}") from None


def _shared_ids(file: _File, others: list[_File]) -> set[str]:
    return {id for other in others for id in file.ids & other.ids}


def _stamp(path: Path) -> _Stamp:
    try:
        status = path.stat()
    except OSError:
        return ()
    # The change time catches tools that restore the modification time, such as `cp -p`.
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _read(file: _File) -> tuple[list[Record], list[str]]:
    """The records, and the reader's warnings."""
    if not stat.S_ISREG(file.path.stat().st_mode):
        raise ResourceError("not a regular file")
    with file.path.open("rb") as opened:
        source = Source(opened.read(limits.UPLOAD_BYTES + 1), file.options, file.path.name)
    return read_records(source), source.report.warnings
