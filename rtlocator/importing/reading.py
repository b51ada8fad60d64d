"""Which format a model's files have, and the reader for it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rtlocator.formats.disk import read_bounded, read_head
from rtlocator.formats.text import narrowed
from rtlocator.importing.cgmes import read_cgmes
from rtlocator.importing.lines import seems_in_miles
from rtlocator.importing.model import MAX_MODEL_BYTES, Model
from rtlocator.importing.pandapower_json import read_tables
from rtlocator.importing.pandapower_tables import Converter, Row
from rtlocator.importing.psse_raw import read_raw
from rtlocator.importing.psse_seq import add_sequence_data
from rtlocator.importing.sheet import read_sheet
from rtlocator.importing.tables import Imported, as_settings
from rtlocator.model.errors import FormatError
from rtlocator.model.text import decode_text
from rtlocator.settings.quantities import KM_PER_MILE

FREQUENCIES_HZ = (45.0, 65.0)  # the settings' limits
HEAD_BYTES = 256
_REFUSED = {
    **dict.fromkeys((".p", ".pkl", ".pickle"), "is a pickle, which can run code; save it with pandapower's to_json"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), "is a workbook; save its sheet of lines as CSV"),
    **dict.fromkeys((".sav", ".rawx"), "is not read; save the case as RAW and SEQ files"),
}


def import_model(paths: Sequence[Path], frequency_hz: float | None, km_per_unit: float | None) -> Imported:
    """`frequency_hz` and `km_per_unit` are for models that do not state theirs."""
    by_format: dict[str, list[Path]] = {}
    for path in paths:
        by_format.setdefault(_format_of(path), []).append(path)
    (path, *others), notes = next(each for kind, each in sorted(by_format.items())), list[str]()
    is_one_model = all(len(each) == 1 or kind == "cgmes" for kind, each in by_format.items())
    if not is_one_model or (len(by_format) > 1 and by_format.keys() != {"raw", "seq"}) or by_format.keys() == {"seq"}:
        raise FormatError("give one model: a RAW file with its SEQ, a CGMES model's files, pandapower's JSON, or a CSV")
    if "raw" in by_format:
        model = _read_psse(path, by_format.get("seq", _beside(path)), frequency_hz, km_per_unit, notes)
    else:
        with _naming(path):
            if "cgmes" in by_format:
                model = read_cgmes([path, *others], frequency_hz)
            elif "json" in by_format:
                tables, stated = read_tables(_text(path, notes))
                model = Converter(tables, Row("net", 0, {"f_hz": stated}).real("f_hz", frequency_hz)).convert()
            else:
                model = read_sheet(_text(path, notes), frequency_hz, km_per_unit)
    with _naming(path):
        if not model.branches:
            raise FormatError("has no lines")
        model.assumed += [note.removesuffix(".") for note in notes]
        return as_settings(model, _frequency_hz(model, frequency_hz))


def _read_psse(
    raw: Path, seq: list[Path], frequency_hz: float | None, km_per_unit: float | None, notes: list[str]
) -> Model:
    with _naming(raw):
        case = read_raw(_text(raw, notes))
        frequency_hz = _frequency_hz(case.model, frequency_hz)
    for path in seq:
        with _naming(path):
            add_sequence_data(case, _text(path, notes))
    model = case.finished()
    model.assumed.append(
        f"sequence data come from {seq[0].name!r}" if seq else "there is no SEQ file beside the RAW file"
    )
    if km_per_unit is None and any(each.length_km for each in model.branches):
        unit, km_per_unit = ("miles", KM_PER_MILE) if seems_in_miles(model.branches, frequency_hz) else ("km", 1.0)
        model.assumed.append(f"lengths are taken to be in {unit}; --length-unit states it")
    for each in model.branches:
        each.length_km = each.length_km and each.length_km * (km_per_unit or 1)
    return model


def _frequency_hz(model: Model, given_hz: float | None) -> float:
    frequency_hz = model.frequency_hz or given_hz
    if frequency_hz is None:
        raise FormatError("states no frequency; give --frequency-hz")
    if given_hz not in (None, frequency_hz):
        raise FormatError(f"is a model of {frequency_hz:g} Hz, not the {given_hz:g} of --frequency-hz")
    if not FREQUENCIES_HZ[0] <= frequency_hz <= FREQUENCIES_HZ[1]:
        raise FormatError(
            f"its frequency, {frequency_hz:g} Hz, is not from {FREQUENCIES_HZ[0]:g} to {FREQUENCIES_HZ[1]:g}"
        )
    return frequency_hz


def _format_of(path: Path) -> str:
    head, suffix = read_head(path, HEAD_BYTES), path.suffix.lower()
    if cause := _REFUSED.get(".p" if head.startswith(b"\x80") else suffix):
        raise FormatError(f"{path}: {cause}")
    if suffix in (".raw", ".seq"):
        return suffix[1:]
    start = narrowed(head).removeprefix(b"\xef\xbb\xbf").lstrip()
    return "cgmes" if start.startswith((b"PK\x03\x04", b"<")) else "json" if start.startswith(b"{") else "csv"


def _beside(raw: Path) -> list[Path]:
    return [path for path in map(raw.with_suffix, (".seq", ".SEQ")) if path.is_file()][:1]


def _text(path: Path, notes: list[str]) -> str:
    return decode_text(read_bounded(path, MAX_MODEL_BYTES), str(path), notes)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except FormatError as error:
        raise type(error)(str(error) if str(error).startswith(f"{path}:") else f"{path}: {error}") from None
    except ArithmeticError:
        raise FormatError(
            f"{path}: has a rating or an impedance too near to 0 or too large to calculate with"
        ) from None
