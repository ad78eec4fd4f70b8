"""A study folder: an SQLite file with a row for each run. See docs/reference/formats.md."""

import json
import sqlite3
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from valleys.methods.registry import METHODS
from valleys.study.plan import Study, Task
from valleys.study.revisions import retired_label, revision_of
from valleys.study.trial import CHECKPOINTS, Trace

if TYPE_CHECKING:
    import pandas as pd

VERSION = 1
FILE_NAME = "study.sqlite"
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS study (name TEXT NOT NULL, protocol TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS methods (label TEXT PRIMARY KEY, definition TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS runs (
    method TEXT, function INTEGER, dim INTEGER, run INTEGER, seed INTEGER, release TEXT,
    error REAL, checkpoints BLOB, nfev INTEGER, seconds REAL, failure TEXT,
    PRIMARY KEY (method, function, dim, run)
) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
COMMIT;
"""


def _is_same(stored: dict[str, Any], definition: dict[str, Any]) -> bool:
    """Tell whether two definitions agree. A stored one without a digest takes the present one."""
    if "modules" not in stored:
        definition = {key: value for key, value in definition.items() if key != "modules"}
    return stored == definition


class Store:
    def __init__(self, folder: Path, writing: bool = False) -> None:
        self.folder = folder
        path = folder / FILE_NAME
        self._release = version("valleys")
        if writing:
            folder.mkdir(parents=True, exist_ok=True)
        elif not path.is_file():
            raise ValueError(
                f"{folder} holds no study; give the --out folder of `valleys study run`"
            )
        try:
            self._db = sqlite3.connect(path, timeout=60)
            found = self._db.execute("PRAGMA user_version").fetchone()[0]
            empty = not self._db.execute("SELECT 1 FROM sqlite_master").fetchone()
        except sqlite3.DatabaseError as error:
            raise ValueError(f"{path} cannot be opened ({error}); give another folder") from None
        if writing and empty:
            self._db.executescript(_SCHEMA)
        elif found != VERSION:
            self.close()
            if found > VERSION:
                raise ValueError(f"{path} has the newer format {found}; upgrade valleys")
            raise ValueError(f"{path} is not a valleys study; give another folder")

    def close(self) -> None:
        self._db.close()

    def about(self) -> tuple[str, dict[str, Any]]:
        name, protocol = self._db.execute("SELECT * FROM study").fetchone() or ("", "{}")
        return name, json.loads(protocol)

    def methods(self) -> dict[str, dict[str, Any]]:
        rows = self._db.execute("SELECT label, definition FROM methods ORDER BY rowid")
        return {label: json.loads(definition) for label, definition in rows}

    def enrol(self, study: Study) -> dict[str, str]:
        """Record the study's settings, or refuse them if stored runs were made with others.

        Returns the old and the new label of the runs that an earlier revision of a method made.
        """
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            if not (protocol := self.about()[1]):
                row = study.name, json.dumps(study.protocol())
                self._db.execute("INSERT INTO study VALUES (?, ?)", row)
            elif protocol != study.protocol():
                raise ValueError(
                    f"{self.folder} holds runs with {protocol}, not {study.protocol()};"
                    " give another --out folder"
                )
            retired = self._retire_earlier_revisions()
            stored = self.methods()
            finished = {task.method for task in self.finished()}
            for label in study.methods:
                definition = study.definition(label)
                if label in finished and not _is_same(stored[label], definition):
                    raise ValueError(
                        f"{self.folder} holds runs of {label!r} as {stored[label]}, not"
                        f" {definition}; give the changed method a new label or another folder"
                    )
                self._db.execute(
                    "INSERT INTO methods VALUES (:label, :definition)"
                    " ON CONFLICT (label) DO UPDATE SET definition = :definition",
                    {"label": label, "definition": json.dumps(definition)},
                )
        return retired

    def _retire_earlier_revisions(self) -> dict[str, str]:
        """Relabel the runs of methods that have changed, and return their new labels."""
        retired = {}
        stored = self.methods()
        for label, definition in stored.items():
            kind = METHODS.get(definition["name"])
            if kind is None or revision_of(definition) == kind.revision:
                continue
            if revision_of(definition) > kind.revision:
                raise ValueError(
                    f"{self.folder} holds runs of {label!r} by a later revision; upgrade valleys"
                )
            if (kept := retired_label(label, definition)) != label:
                while kept in stored:
                    kept = retired_label(f"{kept} again", definition)
                self._db.execute("UPDATE methods SET label = ? WHERE label = ?", (kept, label))
                self._db.execute("UPDATE runs SET method = ? WHERE method = ?", (kept, label))
                retired[label] = kept
        return retired

    def finished(self) -> set[Task]:
        query = "SELECT method, function, dim, run FROM runs WHERE failure IS NULL"
        return {Task(*row) for row in self._db.execute(query)}

    def add(self, task: Task, seed: int, outcome: Trace | BaseException) -> None:
        """Store a finished run, or the error that has ended it."""
        measured: tuple[Any, ...]
        if isinstance(outcome, Trace):
            errors, nfev, seconds = outcome
            measured = errors[-1], errors.astype("<f8").tobytes(), nfev, seconds, None
        else:
            measured = None, None, None, None, f"{type(outcome).__name__}: {outcome}"
        try:
            with self._db:
                self._db.execute(
                    "INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                    (*task, seed, self._release, *measured),
                )
        except sqlite3.OperationalError as error:
            remedy = "free some disk space and repeat the command"
            raise OSError(f"{self.folder} cannot be written ({error}); {remedy}") from None

    def runs(self) -> "pd.DataFrame":
        """Return every run, failed ones too, with its checkpoints as an array."""
        import pandas as pd

        runs = pd.read_sql("SELECT * FROM runs ORDER BY dim, function, method, run", self._db)
        nothing = np.full(len(CHECKPOINTS), np.nan)
        runs["checkpoints"] = [
            np.frombuffer(blob, "<f8") if isinstance(blob, bytes) else nothing
            for blob in runs["checkpoints"]
        ]
        return runs
