"""The two forms in which anything is stored: JSON documents, and Parquet with named columns."""

import zlib
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from piazzi.pipeline.core.grouping import group
from piazzi.pipeline.core.observations import join_columns
from piazzi.pipeline.documents.values import Document

Columns = Mapping[str, NDArray[Any]]

StoredDocument = str | bytes

_LONGEST_PLAIN = 1000
"""A shorter document gains little by compression. One with sampled orbits shrinks to a third."""
_JSON_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS


def valid_text(text: str) -> str:
    """A file name that is not UTF-8 reaches Python with lone surrogates, which nothing stores."""
    return text.encode(errors="backslashreplace").decode()


def to_json(value: object) -> str:
    """Floats keep every bit, and those that JSON lacks (NaN, infinity) become null."""
    try:
        return orjson.dumps(value, option=_JSON_OPTIONS).decode()
    except TypeError:
        return orjson.dumps(_plain(value), option=_JSON_OPTIONS).decode()


def from_json(text: str) -> Any:
    return orjson.loads(text)


def store_document(document: Mapping[str, Any]) -> StoredDocument:
    text = to_json(document)
    return text if len(text) <= _LONGEST_PLAIN else zlib.compress(text.encode(), level=1)


def stored_json(stored: StoredDocument) -> bytes:
    return stored.encode() if isinstance(stored, str) else zlib.decompress(stored)


def load_document(stored: StoredDocument) -> Document:
    document: Document = orjson.loads(stored_json(stored))
    return document


def _plain(value: object) -> object:
    if isinstance(value, str | PurePath):
        return valid_text(str(value))
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value


def join_tables(parts: Sequence[Columns]) -> pa.Table:
    """One after another. Saying that no cell is null spares Parquet a third of its work."""
    arrays = {name: _array(join_columns([part[name] for part in parts])) for name in parts[0]}
    fields = [pa.field(name, array.type, nullable=False) for name, array in arrays.items()]
    return pa.Table.from_arrays(list(arrays.values()), schema=pa.schema(fields))


def _array(column: NDArray[Any]) -> pa.Array:
    """From buffers, since `pa.array` converts text cell by cell, and imports pandas."""
    if column.dtype.kind in "OU":
        texts = group(column)
        codes = _array(texts.codes.astype(np.int32))
        return pa.DictionaryArray.from_arrays(codes, _text_array(texts.values), safe=False)
    content = np.packbits(column, bitorder="little") if column.dtype == bool else column
    buffers = [None, pa.py_buffer(np.ascontiguousarray(content))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(column.dtype), len(column), buffers)


def _text_array(texts: list[str]) -> pa.Array:
    encoded = [valid_text(text).encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def to_parquet(table: pa.Table) -> bytes:
    """Without Arrow's own schema, so that a dictionary of texts is read back as plain text."""
    sink = pa.BufferOutputStream()
    texts = [field.name for field in table.schema if not pa.types.is_primitive(field.type)]
    plain = {"write_statistics": False, "store_schema": False}
    pq.write_table(table, sink, compression="zstd", use_dictionary=texts, **plain)
    return bytes(sink.getvalue())


def from_parquet(content: bytes, names: Sequence[str] | None = None) -> pa.Table:
    """All its columns, or those of the `names` that it has."""
    return pq.ParquetFile(pa.BufferReader(content)).read(names, use_threads=False)


def to_columns(table: pa.Table) -> dict[str, NDArray[Any]]:
    columns = {name: table[name].to_numpy() for name in table.column_names}
    for field in table.schema:
        if pa.types.is_string(field.type):
            columns[field.name] = columns[field.name].astype(str)
    return columns
