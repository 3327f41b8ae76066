"""A saved model, from JSON or from an archive, whatever the file is named."""

from vfcli.formats.model_archive import read_archive
from vfcli.formats.model_json import read_json
from vfcli.formats.source import Source
from vfcli.models.rational import Model
from vfcli.options import ReadOptions

_OWN_KEYS = ("format", "version", "parameter", "z0", "band_hz", "names", "poles", "residues", "d", "e", "shape",
             "proportional")  # fmt: skip


def read(source: Source, options: ReadOptions) -> Model:
    return read_model(source)


def read_model(source: Source) -> Model:
    document = read_archive(source) if source.head.startswith(b"PK") else read_json(source)
    try:
        names = document.get("names") or []
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise ValueError("names must be a list of text")
        return Model(
            poles=document["poles"],
            residues=document["residues"],
            d=document["d"],
            e=document.get("e"),
            parameter=document["parameter"],
            z0=document.get("z0"),
            band_hz=document["band_hz"],
            names=tuple(names),
            record={key: value for key, value in document.items() if key not in _OWN_KEYS},
        )
    except KeyError as error:
        raise source.error(f"the model has no {error}") from None
    except (ValueError, OverflowError) as error:
        raise source.error(str(error)) from None
