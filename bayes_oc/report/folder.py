"""The folder of `--out`: one run at a time, and never the files of two runs together.

A run's report lists the checksums of the files written with it. Only those are ever replaced.
"""

import hashlib
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from bayes_oc.errors import InputError

_WRITING, _WRITTEN, _MOVING = ".unfinished-writing", ".unfinished-written", ".unfinished-moving"
_LIST = re.compile(rb"<!-- bayes_oc wrote: (\{.*\}) -->\n\Z")
_TITLE = b"<title>bayes_oc report</title>"
_SAME_RUN = 600
"""Seconds between a report that has no list, as early versions wrote it, and its run's files."""


def _checksum(path: Path) -> str | None:
    if path.is_symlink() or not path.is_file():
        return None
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


class OutputFolder:
    """Where a run puts its files, all at once.

    Args:
        path: The folder.
        names: The files that the run may write. The last is its report, which says that all are
            in place.
        force: Replace the files of an earlier run.
        inputs: The files that the run reads, which it must not replace.
    """

    def __init__(
        self, path: Path, names: Sequence[str], force: bool, inputs: Iterable[Path] = ()
    ) -> None:
        if path.exists() and not path.is_dir():
            raise InputError(f"--out names a folder, but {path} is a file.")
        self.path, self.names, self.force, self._lock = path, names, force, -1
        self.inputs = list(inputs)

    def __enter__(self) -> "OutputFolder":
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            self._take_lock()
            # A killed run is completed if all its files were written, and cleared away if not.
            self._put_in_place()
            for stale in (_WRITING, _WRITTEN, _MOVING):
                shutil.rmtree(self.path / stale, ignore_errors=True)
            self._check_free(self.names[-1:])
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self._lock >= 0:
            os.close(self._lock)

    def _take_lock(self) -> None:
        """The system drops it when the process dies. Without locks, only the last check holds."""
        with suppress(ImportError, OSError):
            import fcntl

            self._lock = os.open(self.path, os.O_RDONLY)
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"Another run is writing to {self.path}: choose another --out."
                ) from None

    def _earlier_run(self) -> dict[str, str | None]:
        """The checksums of an earlier run's files, if they are still as it left them."""
        report = self.path / self.names[-1]
        page = report.read_bytes() if _checksum(report) else b""
        if found := _LIST.search(page):
            listed = json.loads(found[1])
            if listed.pop(report.name, None) != hashlib.sha256(page[: found.start()]).hexdigest():
                return {}
            names = [x for x in listed if _checksum(self.path / Path(x).name) == listed[x]]
        elif _TITLE in page:
            present = (x for x in self.names if _checksum(self.path / x))
            written = report.stat().st_mtime
            names = [
                x for x in present if -2 < written - (self.path / x).stat().st_mtime < _SAME_RUN
            ]
        else:
            return {}
        return {Path(x).name: _checksum(self.path / Path(x).name) for x in (report.name, *names)}

    def _check_free(self, certain: Iterable[str]) -> dict[str, str | None]:
        """Refuse to write the files `certain` over any but an earlier run's, which are returned."""
        earlier = self._earlier_run()
        taken = [self.path / x for x in (*self.names, *earlier) if os.path.lexists(self.path / x)]
        for path in taken:
            if path.exists() and any(x.exists() and path.samefile(x) for x in self.inputs):
                raise InputError(f"{path} is an input of this run: choose another --out.")
        for path in taken:
            if path.name not in earlier and (path.name in certain or not self.force):
                raise InputError(
                    f"{path} exists already, and is not as an earlier run wrote it, so it is never "
                    "replaced: move it, or choose another --out."
                )
        if taken and not self.force:
            raise InputError(f"{taken[0]} exists already: choose another --out, or add --force.")
        return earlier

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """A scratch folder, whose files replace the earlier run's once all are written."""
        scratch, report = self.path / _WRITING, self.names[-1]
        scratch.mkdir()
        try:
            yield scratch
            written = {path.name: _checksum(path) for path in sorted(scratch.iterdir())}
            with (scratch / report).open("ab") as page:
                page.write(f"<!-- bayes_oc wrote: {json.dumps(written)} -->\n".encode())
            try:
                earlier = self._check_free(written)
            except InputError as error:
                raise InputError(f"{error} {self._set_aside(scratch)}") from None
            (scratch / ".replaces").write_text(json.dumps(earlier))
            scratch.rename(self.path / _WRITTEN)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        self._put_in_place()

    def _set_aside(self, finished: Path) -> str:
        """A run that cannot take its place is kept too: it may have taken hours."""
        aside = Path(tempfile.mkdtemp(prefix="run-", dir=self.path))
        aside.rmdir()
        finished.rename(aside)
        return f"The new files are in {aside}."

    def _put_in_place(self) -> None:
        """All the old files go before a new one comes, and either step can be resumed."""
        written, moving = self.path / _WRITTEN, self.path / _MOVING
        if written.is_dir():
            with suppress(ValueError):
                for name, checksum in json.loads((written / ".replaces").read_text()).items():
                    if _checksum(old := self.path / Path(name).name) == checksum:
                        old.unlink(missing_ok=True)
            written.rename(moving)
        if moving.is_dir():
            new = sorted(moving.glob("[!.]*"), key=lambda path: path.name == self.names[-1])
            if taken := [x.name for x in new if os.path.lexists(self.path / x.name)]:
                raise InputError(f"{self.path / taken[0]} is in the way. {self._set_aside(moving)}")
            for path in new:
                path.replace(self.path / path.name)
            shutil.rmtree(moving)
