"""Each way to take a prediction elsewhere, as a function from results and a frame to an array."""

import glob
import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing, contextmanager

import numpy as np
import pandas as pd
import pytest

NAMES = "scorer", "polars", "duckdb", "sqlite", "postgres"


def records(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def by_scorer(res, frame, **options):
    scorer = res.scorer(**options)
    assert "not compiled" not in repr(scorer)
    return np.array([scorer.predict(row) for row in records(frame)])


def by_polars(res, frame, **options):
    polars = pytest.importorskip("polars")
    found = polars.from_pandas(frame, nan_to_null=False).with_columns(res.to_polars(**options))
    found = found["prediction"]
    return (found.struct.unnest() if found.dtype == polars.Struct else found).to_numpy()


def select(connection, res, dialect, options):
    sql = res.to_sql(dialect=dialect, **options)
    items = ", ".join(sql.values()) if isinstance(sql, dict) else sql
    rows = connection.execute(f"SELECT {items} FROM new ORDER BY place").fetchall()
    assert not any(value != value for row in rows for value in row), "a gap is NULL, and not NaN"
    return np.array(rows, float)[:, slice(None) if isinstance(sql, dict) else 0]


def by_duckdb(res, frame, **options):
    with pytest.importorskip("duckdb").connect(config={"threads": 1}) as connection:
        connection.register("given", frame.assign(place=range(len(frame))))
        connection.execute("CREATE TABLE new AS SELECT * FROM given")
        return select(connection, res, "duckdb", options)


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def by_sqlite(res, frame, **options):
    def cell(value):
        return str(value) if isinstance(value, pd.Timestamp) else value

    with closing(sqlite3.connect(":memory:")) as connection:
        try:
            connection.execute("SELECT exp(1)")
        except sqlite3.OperationalError:
            pytest.skip("this SQLite was built without its mathematical functions")
        connection.execute(f"CREATE TABLE new (place, {', '.join(map(quoted, frame))})")
        rows = [(i, *map(cell, row.values())) for i, row in enumerate(records(frame))]
        connection.executemany(f"INSERT INTO new VALUES (?{', ?' * frame.shape[1]})", rows)
        return select(connection, res, "sqlite", options)


def by_postgres(connection, res, frame, **options):
    def type_of(column):
        types = {"f": "float8", "i": "bigint", "b": "boolean", "m": "interval", "M": "timestamp"}
        return types.get(column.dtype.kind, "text") + "tz" * hasattr(column.dtype, "tz")

    fields = ", ".join(f"{quoted(name)} {type_of(frame[name])}" for name in frame)
    with connection.transaction(force_rollback=True):
        connection.execute(f"CREATE TEMP TABLE new (place int, {fields})")
        with connection.cursor().copy("COPY new FROM STDIN") as copy:
            for i, row in enumerate(records(frame)):
                copy.write_row((i, *row.values()))
        return select(connection, res, "postgres", options)


@contextmanager
def postgres_server():
    """One of its own, which listens only on a socket in a private folder."""
    psycopg = pytest.importorskip("psycopg")
    found = [*sorted(glob.glob("/usr/lib/postgresql/*/bin/initdb")), shutil.which("initdb")]
    if not (initdb := next(filter(None, found), None)):
        pytest.skip("PostgreSQL's server is not installed")
    # It refuses to run as root.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [os.path.join(os.path.dirname(initdb), program), "-D", "data", *arguments]
            subprocess.run(command, check=True, cwd=folder, user=user, stdout=subprocess.DEVNULL)

        run("initdb", "--no-sync", "--auth=trust", "--username=test", "-E", "UTF8", "--no-locale")
        run("pg_ctl", "start", "-l", "log", "-o", f"-c listen_addresses='' -k {folder} -c jit=off")
        try:
            with psycopg.connect(host=folder, user="test", dbname="postgres") as connection:
                yield connection
        finally:
            run("pg_ctl", "stop", "-m", "immediate")
