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
    """One key to a line, and one pole's residues to a line, so that the file can be read and compared."""
    keys = model_header(model) | model.stored_terms()
    residues = keys.pop("residues")
    stream.write(
        "".join(["{\n", *(f"  {_text(k)}: {_text(v)},\n" for k, v in keys.items()), '  "residues": [']).encode()
    )
    for index, residue in enumerate(residues):
        stream.write(f"{',' if index else ''}\n    {_text(residue)}".encode())
    stream.write(b"\n  ]\n}\n")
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
