"""Dagster's SQLite storage, with an event log that keeps its connection through a burst of events.

Dagster builds an engine, compiles the statement and checkpoints the file for every event. A year's backfill
has thousands of them, which took longer than the scoring itself.

This rests on private parts of Dagster. Where they differ from what is expected here, Dagster's own event log
stays in place. It is slower, and reads and writes the same files.
"""

import inspect
import itertools
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import sqlalchemy
from dagster import DagsterEventType
from dagster._core.storage.event_log import SqlEventLogStorageTable, SqliteEventLogStorage
from dagster._core.storage.sqlite_storage import DagsterSqliteStorage

# The UI follows a run by watching its file, which changes only when the connection closes.
_KEPT_OPEN_S = 1.0
_BUSY_TIMEOUT_S = 30
_HAS_TABLES = "SELECT 1 FROM sqlite_master"
_OF_PARTITIONS = (DagsterEventType.ASSET_MATERIALIZATION_PLANNED, DagsterEventType.ASSET_MATERIALIZATION)


class PooledEventLog(SqliteEventLogStorage):
    def __init__(self, base_dir: str) -> None:
        self._engines: dict[str, sqlalchemy.Engine] = {}
        self._turn = threading.RLock()
        self._closer: threading.Timer | None = None
        super().__init__(base_dir)

    @contextmanager
    def _connect(self, shard: str) -> Iterator[sqlalchemy.Connection]:
        with self._turn:
            if shard not in self._engines:
                _copy_tables(self.path_for_shard("index"), self.path_for_shard(shard))
                self._engines[shard] = _engine(self.conn_string_for_shard(shard))
            if self._closer is None:
                self._closer = threading.Timer(_KEPT_OPEN_S, self.close_files)
                self._closer.daemon = True
                self._closer.start()
            with self._engines[shard].begin() as connection:
                yield connection

    def store_event_batch(self, events: Sequence[Any]) -> None:
        """Many partitions of one asset take one statement and update its record once, not once for each."""
        for (_, kind, _), group in itertools.groupby(
            events, lambda each: (each.run_id, each.dagster_event_type, each.dagster_event.asset_key)
        ):
            alike = list(group)
            if kind not in _OF_PARTITIONS:
                super().store_event_batch(alike)
                continue
            rows, insert = [*map(self._event_to_row, alike)], SqlEventLogStorageTable.insert()
            with self.run_connection(alike[0].run_id) as connection:
                connection.execute(insert, rows)
            with self.index_connection() as connection:
                connection.execute(insert, rows)
                last = connection.exec_driver_sql("SELECT last_insert_rowid()").scalar_one()
            # SQLite has one writer at a time, so the rows of a transaction get consecutive ids.
            self.store_asset_event_tags(alike, range(last - len(alike) + 1, last + 1))
            self.store_asset_event(alike[-1], last)

    def close_files(self) -> None:
        with self._turn:
            for engine in self._engines.values():
                engine.dispose()
            self._engines.clear()
            self._closer = None

    def wipe(self) -> None:
        self.close_files()
        super().wipe()

    def dispose(self) -> None:
        self.close_files()
        super().dispose()


def _copy_tables(source: str, target: str) -> None:
    """Give a new run's file the tables of the index. Dagster would load all of its migrations to make them."""
    with closing(sqlite3.connect(target, _BUSY_TIMEOUT_S, isolation_level=None)) as new:
        if new.execute(_HAS_TABLES).fetchone():
            return
        with closing(sqlite3.connect(source, _BUSY_TIMEOUT_S)) as old:
            tables = old.execute("SELECT sql FROM sqlite_master WHERE name NOT LIKE 'sqlite%'").fetchall()
            version = old.execute("SELECT version_num FROM alembic_version").fetchall()
        new.executescript("PRAGMA synchronous=NORMAL; PRAGMA journal_mode=WAL; BEGIN IMMEDIATE")
        if not new.execute(_HAS_TABLES).fetchone():  # Another process may have been first.
            for (statement,) in tables:
                new.execute(statement)
            new.executemany("INSERT INTO alembic_version VALUES (?)", version)
        new.commit()


def _engine(url: str) -> sqlalchemy.Engine:
    engine = sqlalchemy.create_engine(url, connect_args={"timeout": _BUSY_TIMEOUT_S})
    # With a write-ahead log this cannot corrupt the file. A power cut may lose the last second of history.
    sqlalchemy.event.listen(engine, "connect", lambda raw, _: raw.execute("PRAGMA synchronous=NORMAL"))
    return engine


def _connects_as_expected(log: Any) -> bool:
    """Whether `PooledEventLog` can stand in for this log."""
    parameters = [list(inspect.signature(each).parameters) for each in (log._connect, log._event_to_row)]
    if type(log) is not SqliteEventLogStorage or parameters != [["shard"], ["event"]]:
        return False
    with log._connect("index") as connection:
        same_file = connection.engine.url == sqlalchemy.make_url(log.conn_string_for_shard("index"))
        same_file &= Path(connection.engine.url.database or "") == Path(log.path_for_shard("index"))
        return same_file and isinstance(connection, sqlalchemy.Connection) and connection.in_transaction()


class PooledSqliteStorage(DagsterSqliteStorage):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        with suppress(AttributeError, TypeError):
            if _connects_as_expected(own := self._event_log_storage):
                self._event_log_storage = PooledEventLog(own._base_dir)

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> Any:
        return cls.from_local(inst_data=inst_data, **config_value)
