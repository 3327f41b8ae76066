"""A model as the arrays of a NumPy archive: the .vfm file. Nothing is ever pickled or unpickled."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np

from vfcli.errors import InputError
from vfcli.formats.model_header import model_header, parse_header
from vfcli.formats.output import PathLike
from vfcli.formats.source import Source
from vfcli.models.protocol import LinearModel
from vfcli.options import WriteOptions
from vfcli.support.size_limits import MAX_FILE_BYTES

# The member that holds everything but the arrays, as JSON.
HEADER_MEMBER = "vfit_header"


def write(model: LinearModel, stream: BinaryIO, path: PathLike, options: WriteOptions) -> list[str]:
    write_arrays(model_arrays(model), stream)
    return []


def model_arrays(model: LinearModel) -> dict[str, Any]:
    """In scikit-rf's layout: one row of residues for each entry, row by row."""
    header = model_header(model) | {"shape": list(model.shape), "proportional": model.e is not None}
    terms = model.stored_terms()
    return {
        HEADER_MEMBER: np.frombuffer(json.dumps(header, allow_nan=False).encode(), np.uint8),
        "poles": terms["poles"],
        "residues": terms["residues"].reshape(len(terms["poles"]), model.d.size).T,
        "constants": model.d.ravel(),
        "proportionals": np.zeros(model.d.size) if model.e is None else model.e.ravel(),
    }


def write_arrays(arrays: Mapping[str, Any], stream: BinaryIO) -> None:
    """NumPy's .npz, with only the mostly empty A compressed, and no dates, so that equal content gives equal bytes."""
    with zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays.items():
            member = zipfile.ZipInfo(f"{name}.npy")
            member.compress_type = zipfile.ZIP_DEFLATED if name == "A" else zipfile.ZIP_STORED
            with archive.open(member, "w", force_zip64=True) as content:
                np.lib.format.write_array(content, np.asarray(array), allow_pickle=False)


def read_archive(source: Source) -> dict[str, Any]:
    try:
        with source.open() as stream, np.load(stream, allow_pickle=False) as arrays:
            if HEADER_MEMBER not in arrays:
                raise source.error("this archive holds no vfit model")
            if any(item.file_size > MAX_FILE_BYTES for item in arrays.zip.infolist() if item.filename != "A.npy"):
                raise source.error("the model is larger than the limit")
            document = parse_header(source, arrays[HEADER_MEMBER].tobytes())
            shape, poles = document["shape"], arrays["poles"]
            return document | {
                "poles": poles,
                "residues": arrays["residues"].T.reshape(len(poles), *shape),
                "d": arrays["constants"].reshape(shape),
                "e": arrays["proportionals"].reshape(shape) if document["proportional"] else None,
            }
    except InputError:
        raise
    except (
        KeyError,
        ValueError,
        TypeError,
        EOFError,
        OSError,
        NotImplementedError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise source.error(f"the model file is damaged or cut off ({error})") from None


def read_run(path: str) -> Any:
    with np.load(path, allow_pickle=False) as arrays:
        return json.loads(arrays[HEADER_MEMBER].tobytes())["run"]
