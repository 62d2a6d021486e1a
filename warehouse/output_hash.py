"""The hash of a stored version's rows. Its recipe is part of the format.

Each table is read in the order of its key. Each column gives a SHA-256 of its NULL flags, of its
texts' lengths and of its values, as UTF-8 or as little-endian doubles. Empty tables and columns
that are all NULL are left out, so that a migration can add either without changing any hash.
"""

import hashlib
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from ..ingest.sql.quoting import quote
from .connection import Connection
from .reading import count_rows
from .tables import TABLES
from .tables.audit import LOGS
from .tables.declaration import Column, Table

_BATCH_ROWS = 200_000


def hash_output(connection: Connection, study: str, version: int) -> str:
    whole = hashlib.sha256(f"{study}/{version}".encode())
    filled = {name for name, count in count_rows(connection, study, version).items() if count}
    for name in sorted(filled - {log.name for log in LOGS}):
        for column, digest in sorted(_digest_columns(connection, TABLES[name], study, version)):
            whole.update(f"\n{name}.{column}={digest}".encode())
    return whole.hexdigest()


def _digest_columns(
    connection: Connection, table: Table, study: str, version: int
) -> Iterator[tuple[str, str]]:
    columns = [column for column in table.body if column.name != "output_hash"]
    order = ", ".join(f"{quote(name)} ASC NULLS FIRST" for name in (*table.key, "version"))
    batches = connection.sql(
        f"""SELECT {", ".join(map(_select_canonical, columns))} FROM history.{table.name}
        WHERE study = ? AND version = ? ORDER BY {order}""",
        params=[study, version],
    ).to_arrow_reader(_BATCH_ROWS)
    hashes = {column.name: [hashlib.sha256() for _ in range(3)] for column in columns}
    filled = set()
    for batch in batches:
        for (name, digests), array in zip(hashes.items(), batch.columns, strict=True):
            for digest, content in zip(digests, _split_into_bytes(array), strict=True):
                digest.update(content)
            if array.null_count < len(array):
                filled.add(name)
    for name in filled:
        yield name, ",".join(digest.hexdigest() for digest in hashes[name])


def _select_canonical(column: Column) -> str:
    name = quote(column.name)
    if column.type == "VARCHAR":
        return name
    return f"epoch_us({name})::DOUBLE" if column.type == "TIMESTAMP" else f"{name}::DOUBLE + 0.0"


def _split_into_bytes(array: pa.Array) -> tuple[bytes, bytes, bytes]:
    nulls = array.is_null().to_numpy(zero_copy_only=False).tobytes()
    present = array.drop_null()
    if not len(present):
        return nulls, b"", b""
    if pa.types.is_floating(array.type):
        return nulls, b"", present.to_numpy().astype("<f8").tobytes()
    texts = present.cast(pa.large_string())
    _, offsets, content = texts.buffers()
    ends = np.frombuffer(offsets, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    return nulls, np.diff(ends).astype("<i8").tobytes(), bytes(content or b"")[ends[0] : ends[-1]]
