"""The optional Postgres server, named by VTTSI_POSTGRES_URL."""

import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from vttsi_pipeline.errors import VttsiError

URL_VARIABLE = "VTTSI_POSTGRES_URL"
_SCHEME = re.compile(r"postgres(ql)?(\+\w+)?://")
_CONNECT_TIMEOUT_S = 10
# The sensor waits for publishing, so a lock that someone else holds, or a silent server, must end in an error.
LOCK_TIMEOUT_S = 20
_KEEPALIVES = {"keepalives_idle": 20, "keepalives_interval": 5, "keepalives_count": 4}
_MALFORMED = f"{URL_VARIABLE} is malformed. Percent-encode special characters in it, or set PGPASSWORD."
_UNESCAPED_PASSWORD = re.compile(r"[^/]+//[^/?]*:[^?]*[/@][^?]*@")
_INSUFFICIENT_PRIVILEGE = "42501"
_GRANTS_FOR_PUBLISHING = """
SELECT format('GRANT CREATE ON DATABASE %I TO %I;', current_database(), current_user)
WHERE to_regnamespace('vttsi') IS NULL AND NOT has_database_privilege(current_database(), 'CREATE')
UNION ALL
SELECT format('GRANT TEMPORARY ON DATABASE %I TO %I;', current_database(), current_user)
WHERE NOT has_database_privilege(current_database(), 'TEMPORARY')
UNION ALL
SELECT format('GRANT USAGE, CREATE ON SCHEMA vttsi TO %I;', current_user) FROM pg_namespace
WHERE nspname = 'vttsi' AND NOT (has_schema_privilege(oid, 'USAGE') AND has_schema_privilege(oid, 'CREATE'))
UNION ALL
SELECT format('ALTER TABLE vttsi.%I OWNER TO %I;', relname, current_user) FROM pg_class
WHERE relnamespace = to_regnamespace('vttsi') AND NOT pg_has_role(relowner, 'USAGE')
AND relname IN ('safety_index', 'intersections', 'published_parts')
"""
_GRANTS_FOR_DAGSTER = """
SELECT format('GRANT USAGE, CREATE ON SCHEMA %I TO %I;', coalesce(current_schema(), 'public'), current_user)
WHERE to_regclass('runs') IS NULL AND NOT coalesce(has_schema_privilege(current_schema(), 'CREATE'), false)
UNION ALL
SELECT format('GRANT ALL ON ALL %s IN SCHEMA %s TO %I;', kind, relnamespace::regnamespace, current_user)
FROM pg_class, unnest(ARRAY['TABLES', 'SEQUENCES']) AS kind
WHERE oid = to_regclass('runs') AND NOT has_table_privilege(oid, 'INSERT')
"""


def postgres_url(scheme: str = "postgresql+psycopg2://") -> str | None:
    url = os.environ.get(URL_VARIABLE, "").strip()
    if url and not _SCHEME.match(url):
        raise VttsiError(
            f"{URL_VARIABLE} is not a Postgres URL. Write postgresql://user:password@host/database."
        )
    # The driver would take a part of such a password for the host, and print it.
    if _UNESCAPED_PASSWORD.match(url):
        raise VttsiError(_MALFORMED)
    return _SCHEME.sub(scheme, url, count=1) or None


@contextmanager
def connect() -> Iterator[Any]:
    """A psycopg2 connection. `with connection:` makes a transaction."""
    import psycopg2

    try:
        connection = psycopg2.connect(
            postgres_url("postgresql://"), connect_timeout=_CONNECT_TIMEOUT_S, **_KEEPALIVES
        )
    except psycopg2.OperationalError as error:
        cause = str(error).strip().splitlines()[0]
        raise VttsiError(
            f"Postgres cannot be reached: {cause}. Start it, or correct {URL_VARIABLE}."
        ) from None
    except psycopg2.ProgrammingError:
        # The driver's own message would repeat the password.
        raise VttsiError(_MALFORMED) from None
    with closing(connection):
        try:
            with connection, connection.cursor() as cursor:
                cursor.execute("SET lock_timeout = %s", [f"{LOCK_TIMEOUT_S}s"])
            yield connection
        except psycopg2.Error as error:
            raise VttsiError(_explain(error, connection)) from None


def check_connection() -> None:
    """Check that Dagster can keep its history there, which it would report with a traceback."""
    with connect() as connection:
        if remedy := _missing_grants(connection, _GRANTS_FOR_DAGSTER):
            raise VttsiError(f"Postgres does not let this user keep Dagster's history. {remedy}")


def _explain(error: Any, connection: Any) -> str:
    cause = str(error).strip().splitlines()[0]
    if connection.closed:
        return f"The connection to Postgres was lost: {cause}. Run again when it is back."
    remedy = error.pgcode == _INSUFFICIENT_PRIVILEGE and _missing_grants(connection, _GRANTS_FOR_PUBLISHING)
    return f"Postgres refused: {cause}. {remedy or 'Remove the cause, and run again.'}"


def _missing_grants(connection: Any, query: str) -> str:
    connection.rollback()
    with connection, connection.cursor() as cursor:
        cursor.execute(query)
        grants = " ".join(grant for (grant,) in cursor.fetchall())
    return grants and f"Ask its administrator to run this in the project's database: {grants}"
