"""What the untagged bytes of a sampled-values data set mean."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rtlocator.model.block import Channel

LE_NAMES = ("IA", "IB", "IC", "IN", "VA", "VB", "VC", "VN")
PER_COUNT = {"A": 0.001, "V": 0.01}
FLOAT_SUFFIX = ":float"
SCALE_SIGN = "*"  # "IA*0.01" has 10 mA to a count
_SCALED = re.compile(r"(.+?) *\* *(-?(?:[0-9]{1,12}\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[01]?[0-9])?)")
_UNITS = {"I": "A", "V": "V", "U": "V"}

VALIDITY, QUESTIONABLE, TEST, DERIVED = 0x0003, 0x0003, 0x0800, 0x2000
WRONG_VALUE = 0x00DC  # overflow, out of range, bad reference, failure, old data


class DataSet(NamedTuple):
    channels: tuple[Channel, ...]
    scale: tuple[float, ...] | None
    float_columns: tuple[int, ...]
    with_quality: bool
    from_user: bool


def data_set(names: Sequence[str], sample_bytes: int) -> DataSet | None:
    """The user's channels if they fill the sample block, with or without quality words; otherwise 9-2LE's."""
    from_user = sample_bytes in (4 * len(names), 8 * len(names))
    if not from_user:
        if sample_bytes != 8 * len(LE_NAMES):
            return None
        names = LE_NAMES
    scaled = [_SCALED.fullmatch(name) for name in names]
    names = [match[1] if match else name for match, name in zip(scaled, names, strict=True)]
    channels = tuple(_channel(name.removesuffix(FLOAT_SUFFIX)) for name in names)
    floats = tuple(column for column, name in enumerate(names) if name.endswith(FLOAT_SUFFIX))
    usual = [1.0 if i in floats else PER_COUNT.get(channel.unit, 1.0) for i, channel in enumerate(channels)]
    scale = tuple(float(match[2]) if match else each for match, each in zip(scaled, usual, strict=True))
    return DataSet(channels, scale, floats, sample_bytes == 8 * len(names), from_user)


def unnamed_data_set(sample_bytes: int) -> DataSet:
    """Enough to look at a stream whose channels nobody has named."""
    with_quality = sample_bytes % 8 == 0
    count = sample_bytes // (8 if with_quality else 4)
    return DataSet(tuple(Channel(f"#{number + 1}", "counts") for number in range(count)), None, (), with_quality, False)


def _channel(name: str) -> Channel:
    unit = _UNITS.get(name[:1].upper(), "")
    return Channel(name, unit, name[1].upper() if unit and name[1:].upper() in ("A", "B", "C", "N") else "")
