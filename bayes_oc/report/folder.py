"""The folder of `--out`: one run at a time, and never the files of two runs together."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from bayes_oc.errors import InputError

_WRITING, _WRITTEN, _MOVING = ".unfinished-writing", ".unfinished-written", ".unfinished-moving"


class OutputFolder:
    """`names` are the files that a run may write. The last of them says that all are in place."""

    def __init__(self, path: Path, names: Sequence[str], force: bool) -> None:
        if path.exists() and not path.is_dir():
            raise InputError(f"--out names a folder, but {path} is a file.")
        self.path, self.names, self.force, self._lock = path, names, force, -1

    def __enter__(self) -> "OutputFolder":
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            self._take_lock()
            # A killed run is completed if all its files were written, and cleared away if not.
            self._put_in_place()
            for stale in self.path.glob(".unfinished-*"):
                shutil.rmtree(stale, ignore_errors=True)
            self._check_free()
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

    def _check_free(self) -> None:
        taken = [name for name in self.names if (self.path / name).exists()]
        if taken and not self.force:
            raise InputError(
                f"{self.path / taken[0]} exists already: choose another --out, or add --force."
            )

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """A scratch folder, whose files replace the earlier run's once all are written."""
        scratch = self.path / _WRITING
        scratch.mkdir()
        try:
            yield scratch
            self._check_free()
            (scratch / ".replaces").write_text("\n".join(reversed(self.names)))
            scratch.rename(self.path / _WRITTEN)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        self._put_in_place()

    def _put_in_place(self) -> None:
        """All the old files go before a new one comes, and either step can be resumed."""
        written, moving = self.path / _WRITTEN, self.path / _MOVING
        if written.is_dir():
            for name in (written / ".replaces").read_text().split():
                (self.path / Path(name).name).unlink(missing_ok=True)
            written.rename(moving)
        if moving.is_dir():
            for path in sorted(moving.glob("[!.]*"), key=lambda path: path.name == self.names[-1]):
                path.replace(self.path / path.name)
            shutil.rmtree(moving)
