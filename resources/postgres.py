"""The optional Postgres server, named by VTTSI_POSTGRES_URL."""

import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import dagster as dg

from vttsi_pipeline.errors import VttsiError

URL_VARIABLE = "VTTSI_POSTGRES_URL"
_SCHEME = re.compile(r"postgres(ql)?(\+\w+)?://")
_CONNECT_TIMEOUT_S = 10


def postgres_url(scheme: str = "postgresql+psycopg2://") -> str | None:
    url = os.environ.get(URL_VARIABLE, "").strip()
    if url and not _SCHEME.match(url):
        raise VttsiError(
            f"{URL_VARIABLE} is not a Postgres URL. Write postgresql://user:password@host/database."
        )
    return _SCHEME.sub(scheme, url, count=1) or None


@contextmanager
def connect() -> Iterator[Any]:
    """A psycopg2 connection. `with connection:` makes a transaction."""
    import psycopg2

    try:
        connection = psycopg2.connect(postgres_url("postgresql://"), connect_timeout=_CONNECT_TIMEOUT_S)
    except psycopg2.OperationalError as error:
        cause = str(error).strip().splitlines()[0]
        raise VttsiError(
            f"Postgres cannot be reached: {cause}. Start it, or correct {URL_VARIABLE}."
        ) from None
    except psycopg2.ProgrammingError:
        # The driver's own message would repeat the password.
        raise VttsiError(f"{URL_VARIABLE} is malformed. Percent-encode special characters in it.") from None
    with closing(connection):
        try:
            yield connection
        except psycopg2.Error as error:
            cause = str(error).strip().splitlines()[0]
            raise VttsiError(f"Postgres refused: {cause}. Check the user's rights, and run again.") from None


def check_connection() -> None:
    with connect():
        pass


class PostgresResource(dg.ConfigurableResource):
    """The database that `published_index` writes to. The URL stays in the environment, out of run configs."""

    def connect(self) -> Any:
        return connect()
