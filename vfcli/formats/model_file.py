"""A saved model, from JSON or from an archive, whatever the file is named."""

from typing import Any

import numpy as np

from vfcli.formats.model_archive import is_whole, read_archive
from vfcli.formats.model_delays import add_listed_terms
from vfcli.formats.model_header import digest_of_terms
from vfcli.formats.model_json import read_json
from vfcli.formats.source import Source
from vfcli.models.delayed import DelayedModel
from vfcli.models.rational import Model
from vfcli.options import ReadOptions
from vfcli.support.arrays import as_real
from vfcli.support.size_limits import MAX_ORDER, MAX_PORTS

SCALE_RANGE, LARGEST_TERM = 1e50, 1e140
_OWN_KEYS = ("format", "version", "parameter", "z0", "band_hz", "names", "poles", "residues", "d", "e", "shape",
             "proportional")  # fmt: skip


def read(source: Source, options: ReadOptions) -> Model:
    return read_model(source)


def read_model(source: Source) -> Model:
    document = read_archive(source) if source.head.startswith(b"PK") else read_json(source)
    own_keys = (*_OWN_KEYS, *("kind", "delayed") * (document["version"] > 1))
    try:
        names = document.get("names") or []
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise ValueError("names must be a list of text")
        model = Model(
            poles=document["poles"],
            residues=document["residues"],
            d=document["d"],
            e=document.get("e"),
            parameter=document["parameter"],
            z0=document.get("z0"),
            band_hz=document["band_hz"],
            names=tuple(names),
            record={key: value for key, value in document.items() if key not in own_keys},
        )
        if document["version"] > 1:
            if document["kind"] != "delayed":
                raise ValueError('this vfit knows only the "kind" delayed; upgrade vfit')
            model = add_listed_terms(model, document["delayed"])
    except KeyError as error:
        raise source.error(f"the model has no {error}") from None
    except (ValueError, OverflowError) as error:
        raise source.error(str(error)) from None
    _require_physical(source, model)
    return model


def _require_physical(source: Source, model: Model) -> None:
    """Beyond these sizes, products of the terms would overflow."""
    if model.order > 2 * MAX_ORDER or max(model.shape) > MAX_PORTS:
        raise source.error(f"the model is larger than the limit of order {2 * MAX_ORDER:,} and {MAX_PORTS:,} ports")
    references = np.ones(1) if model.z0 is None else model.z0
    scales = abs(np.concatenate([model.poles.real, model.poles.imag, model.band_hz[1:], references, model.delays]))
    terms = [as_real(each) for each in (model.residues, model.d, model.e) if each is not None]
    if isinstance(model, DelayedModel):
        terms += [as_real(model.delayed.residues), model.delayed.d]
    if ((scales > SCALE_RANGE) | ((scales > 0) & (scales < 1 / SCALE_RANGE))).any():
        raise source.error("a pole, a delay, the band or a reference lies outside any physical range")
    if max(max(each.max(initial=0), -each.min(initial=0)) for each in terms) > LARGEST_TERM:
        raise source.error("a residue or a constant is too large to be physical")


def read_run(path: str) -> Any:
    model = read_model(source := Source(path))
    if model.record["run"]["terms"] != digest_of_terms(model) or (source.head.startswith(b"PK") and not is_whole(path)):
        raise ValueError("the model is damaged")
    return model.record["run"]
