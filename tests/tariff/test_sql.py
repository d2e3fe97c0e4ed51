import os
import shutil
import socket
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from glmmnet.tariff import sql

pytestmark = pytest.mark.filterwarnings("ignore::glmmnet.FitWarning")


@pytest.fixture(scope="module")
def postgres():
    """A server of our own, which will not run as root."""
    found = shutil.which("initdb") or next(iter(sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))), None)
    if found is None or os.name != "posix":
        pytest.skip("needs PostgreSQL's initdb, on Linux or macOS")
    driver, programs = pytest.importorskip("pg8000.dbapi"), Path(found).resolve().parent
    user = {"user": "nobody"} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as folder, socket.socket() as probe:
        if user:
            shutil.chown(folder, "nobody")
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()

        def run(program, *arguments):
            command = [programs / program, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL, cwd=folder, **user)

        run("initdb", "--auth=trust", "--username=test", "--encoding=UTF8", "--no-locale", "--no-sync")
        run("pg_ctl", "start", "-w", "-l", f"{folder}/log", "-o", f"-h 127.0.0.1 -p {port} -k {folder}")
        try:
            yield lambda: driver.connect("test", "127.0.0.1", "postgres", port)
        finally:
            run("pg_ctl", "stop", "-m", "immediate")


@pytest.fixture(params=["sqlite", "duckdb", "postgres"])
def query(request):
    def run(table, statement):
        if request.param == "duckdb":
            with pytest.importorskip("duckdb").connect() as connection:
                connection.register("my policies", table)
                return connection.execute(statement).df()
        if request.param == "sqlite":
            with closing(sqlite3.connect(":memory:")) as connection:
                table.to_sql("my policies", connection, index=False)
                return pd.read_sql(statement, connection)
        with closing(request.getfixturevalue("postgres")()) as connection:
            types, cursor = (
                {"f": "double precision", "i": "bigint", "M": "timestamp", "b": "boolean"},
                connection.cursor(),
            )
            columns = ", ".join(f'"{name}" {types.get(own.dtype.kind, "text")}' for name, own in table.items())
            cursor.execute(f'CREATE TEMPORARY TABLE "my policies" ({columns})')
            rows = table.astype(object).where(table.notna(), None).to_numpy().tolist()
            cursor.executemany(f'INSERT INTO "my policies" VALUES ({", ".join(["%s"] * table.shape[1])})', rows)
            cursor.execute(statement)
            return pd.DataFrame(list(cursor.fetchall()), columns=[own[0] for own in cursor.description])

    return run


@pytest.mark.parametrize("joined", [False, True])
def test_each_engine_gives_the_models_prices(model, renewals, query, joined, monkeypatch):
    if joined:
        monkeypatch.setattr(sql, "MOST_CASES", 3)
        renewals = renewals.dropna(subset=["fleet", "zone"]).astype({"zone": int})
        renewals["fleet"] = renewals["fleet"] == "yes"
    found = query(renewals, model.tariff().to_sql("my policies")).sort_values("id")
    assert list(found.columns) == [*renewals.columns, "price"]
    np.testing.assert_allclose(found["price"].to_numpy(float), model.predict(renewals), rtol=1e-10)
