"""A user's database, in each of the four kinds that write-back is tested on."""

import getpass
import os
import shutil
import subprocess
import tempfile
import uuid
from contextlib import suppress

import pytest
import sqlalchemy as sa

from tests.samples import wait_for


@pytest.fixture(scope="session")
def mariadb():
    """A server of its own, which listens only on a socket in a private folder."""
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    if not (program := shutil.which("mariadbd", path=path)):
        pytest.skip("MariaDB is not installed. On Debian, install mariadb-server.")
    with tempfile.TemporaryDirectory() as folder:  # pytest's own paths are too long for a socket.
        places = f"--datadir={folder}", f"--socket={folder}/socket", f"--user={getpass.getuser()}"
        options = "--skip-networking", "--skip-grant-tables", "--innodb-log-file-size=8M", "--debug-no-sync"
        engine = sa.create_engine(
            f"mysql+pymysql://localhost/?unix_socket={folder}/socket", poolclass=sa.NullPool
        )

        def answers():
            with suppress(sa.exc.OperationalError), engine.connect():
                return True

        with subprocess.Popen(
            [program, "--no-defaults", *places, *options], stderr=subprocess.DEVNULL
        ) as server:
            try:
                wait_for(answers, 60)
                yield engine
            finally:
                server.kill()


class Theirs:
    """Call it to run a statement there. Its URL is in the variable THEIRS."""

    def __init__(self, dialect, url):
        self.dialect = dialect
        self.url = url.render_as_string(hide_password=False)

    def __call__(self, statement):
        with sa.create_engine(self.url, poolclass=sa.NullPool).begin() as connection:
            result = connection.execute(sa.text(statement))
            return list(map(tuple, result)) if result.returns_rows else None

    def columns(self, table):
        """The values of each column that has any, by its name."""
        with sa.create_engine(self.url, poolclass=sa.NullPool).begin() as connection:
            result = connection.execute(sa.text(f"SELECT * FROM {table} ORDER BY id"))
            columns = dict(zip(result.keys(), map(list, zip(*result, strict=True)), strict=False))
        return {name: own for name, own in columns.items() if name != "_ihc_digest" and set(own) != {None}}


@pytest.fixture
def connect(request, database, monkeypatch):
    def connect(dialect):
        if dialect == "postgresql":
            url = database.url.update_query_dict({"options": "--search_path=public"})
            url = url.set(drivername="postgresql+psycopg")
        elif dialect == "mariadb":
            server, name = request.getfixturevalue("mariadb"), f"test_{uuid.uuid4().hex}"
            with server.connect() as connection:
                connection.exec_driver_sql(f"CREATE DATABASE {name} CHARACTER SET latin1")
            url = server.url.set(database=name)
        else:
            url = sa.make_url(f"{dialect}:///theirs.{dialect}")
        theirs = Theirs(dialect, url)
        monkeypatch.setenv("THEIRS", theirs.url)
        return theirs

    return connect


@pytest.fixture(params=["postgresql", "sqlite", "duckdb", "mariadb"])
def theirs(request, connect):
    return connect(request.param)
