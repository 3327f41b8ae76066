"""A model as strict JSON, with each complex number as [re, im]."""

import json
from typing import Any, BinaryIO

import numpy as np

from vfcli.formats.model_header import model_header, parse_header
from vfcli.formats.output import PathLike
from vfcli.formats.source import Source
from vfcli.models.protocol import LinearModel
from vfcli.options import WriteOptions
from vfcli.support.arrays import Complex


def write(model: LinearModel, stream: BinaryIO, path: PathLike, options: WriteOptions) -> list[str]:
    """A line for each key, each pole's residues and each delayed term, so that the file can be read and compared."""
    keys = model_header(model) | model.stored_terms()
    lists = {key: keys.pop(key) for key in ("residues", "delayed")[: 1 + bool(len(model.delays))]}
    stream.write(("{\n" + ",\n".join(f"  {_text(key)}: {_text(value)}" for key, value in keys.items())).encode())
    for key, items in lists.items():
        stream.write(f',\n  "{key}": ['.encode())
        for index, item in enumerate(items):
            stream.write(f"{',' if index else ''}\n    {_text(item)}".encode())
        stream.write(b"\n  ]")
    stream.write(b"\n}\n")
    return []


def _text(value: object) -> str:
    def listed(array: Complex) -> Any:
        return (np.stack([array.real, array.imag], axis=-1) if np.iscomplexobj(array) else array).tolist()

    return json.dumps(value, allow_nan=False, default=listed)


def read_json(source: Source) -> dict[str, Any]:
    document = parse_header(source, "\n".join(source.lines))
    for key, depth in (("poles", 2), ("residues", 4)):
        try:
            pairs = np.array(document[key], float)
            if not pairs.size:
                pairs = pairs.reshape(0, *np.shape(document["d"])[: depth - 2], 2)
            if pairs.ndim != depth or pairs.shape[-1] != 2:
                raise ValueError
            document[key] = pairs.view(complex)[..., 0]
        except KeyError as error:
            raise source.error(f"the model has no {error}") from None
        except (ValueError, TypeError, OverflowError):
            raise source.error(f'"{key}" must be a regular array of [re, im] pairs, {depth} deep') from None
    return document
