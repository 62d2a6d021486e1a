"""A real PostgreSQL server on loopback, for tests and benchmarks. `make postgresql` installs it."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

USER, PASSWORD = "actuary", "swordfish-7"


def find_programs():
    """The folder of the server's programs: conda-forge's, Debian's, or one on the path."""
    candidates = [
        Path(__file__).parents[1] / ".postgresql/bin/initdb",
        *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True),
        Path(shutil.which("initdb") or "initdb"),
    ]
    return next((path.resolve().parent for path in candidates if path.is_file()), None)


@contextmanager
def serve_postgresql():
    """Gives the URL of an empty database, which asks for the password."""
    programs = find_programs()
    owner = "nobody" if os.geteuid() == 0 else None  # The server will not run as root.
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:

        def run(program, *arguments):
            command = [programs / program, "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, user=owner, check=True, stdout=subprocess.DEVNULL)

        if owner:
            shutil.chown(folder, owner)
        Path(folder, "password").write_text(PASSWORD)
        access = ("-U", USER, "--pwfile=password", "--auth=scram-sha-256")
        run("initdb", *access, "--encoding=UTF8", "--no-locale", "--no-sync")
        options = f"-h 127.0.0.1 -p {port} -k '' -c fsync=off"
        run("pg_ctl", "-l", "log", "-o", options, "--wait", "start")
        try:
            yield f"postgresql://{USER}@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "--mode=immediate", "--wait", "stop")


if __name__ == "__main__":
    sys.exit(find_programs() is None)
