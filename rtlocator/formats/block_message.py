"""A block as a msgpack map: the payload for gateways that have samples and no wire format of their own."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import msgpack
import numpy as np

from rtlocator.formats.comtrade.units import to_primary
from rtlocator.model import limits
from rtlocator.model.arrays import Array
from rtlocator.model.block import NS_PER_S, WAVE_RATE_HZ, Block, Channel
from rtlocator.model.errors import FormatError, LimitError
from rtlocator.model.sample_places import SamplePlaces

VERSION = 1
_DTYPES = {code: np.dtype(code) for code in ("<i2", "<i4", "<f4", "<c8")}
_CHANNEL_KEYS = {"units": "unit", "phases": "phase", "circuits": "circuit", "skews_s": "skew_s"}
_MAX_KEYS = 64
_MAX_CONTAINERS = 32
_HARMLESS_BYTES = 4096  # however it nests, a message this short cannot unpack into much
_LAYOUTS_KEPT = 8
_LONGEST_PATTERN_BYTES = 1 << 16  # a longer message costs little beside its samples
_STAMP_BYTES = 8  # msgpack writes any t_ns after 1970's first seconds in this many
_STAMP_ROUNDING_NS = 1000  # a gateway may stamp its blocks to the microsecond


def encode_block(block: Block) -> bytes:
    data = block.data
    if data.dtype.str not in _DTYPES:
        data = data.astype("<c8" if block.holds_phasors else "<f4")
    message: dict[str, Any] = {
        "v": VERSION,
        "t_ns": int(block.t_ns),
        "rate_hz": float(block.rate_hz),
        "channels": [channel.name for channel in block.channels],
        "dtype": data.dtype.str,
    }
    for key, field in _CHANNEL_KEYS.items():
        values = [getattr(channel, field) for channel in block.channels]
        if any(values):
            message[key] = values
    if any(channel.ratio != 1 for channel in block.channels):
        message["ratios"] = [float(channel.ratio) for channel in block.channels]
    optional = {
        "scale": block.scale and [float(gain) for gain in block.scale],
        "locked": None if block.locked is None else bool(block.locked),
        "stream": block.stream or None,
        "nominal_hz": block.nominal_hz,
        "window_s": block.window_s,
        "clock_error_ns": block.clock_error_ns or None,
    }
    message |= {key: value for key, value in optional.items() if value is not None}
    if block.digital is not None and block.digital_names:
        message["digital_names"] = block.digital_names
        message["digital"] = np.packbits(block.digital, axis=1, bitorder="little").tobytes()
    message["data"] = data.tobytes()
    return msgpack.packb(message)


class _Layout(NamedTuple):
    """All that a sender's messages have in common, checked once."""

    rate_hz: float
    channels: tuple[Channel, ...]
    dtype: np.dtype[Any]
    row_bytes: int
    scale: tuple[float, ...] | None
    locked: bool | None
    stream: str
    nominal_hz: float | None
    window_s: float | None
    digital_names: tuple[str, ...]
    clock_error_ns: float | None


class _Pattern:
    """A message that was decoded in full, for those that differ from it in nothing but their time and samples."""

    def __init__(self, payload: bytes, block: Block) -> None:
        self.size, self.block = len(payload), block
        unpacker, ends = msgpack.Unpacker(), {}
        unpacker.feed(payload)
        for _ in range(unpacker.read_map_header()):
            key = unpacker.unpack()
            unpacker.skip()
            ends[key] = unpacker.tell()
        self._stamp_at, self._data_at = ends["t_ns"] - _STAMP_BYTES, ends["data"] - block.data.nbytes
        is_fixed = np.ones(self.size, bool)
        is_fixed[self._stamp_at : ends["t_ns"]] = is_fixed[self._data_at : ends["data"]] = False
        self._fixed_at = np.flatnonzero(is_fixed)
        self._fixed = self._fixed_bytes(payload, 1)
        count, item = len(block.channels), block.data.itemsize
        self.places = SamplePlaces(
            frame_size=count * item,
            instants_at=(0,),
            channels_at=tuple(range(0, count * item, item)),
            per_count=block.scale or (1.0,) * count,
            number_type="<f4" if block.holds_phasors else block.data.dtype.str,
            head_size=self._data_at,
            tail_size=self.size - ends["data"],
        )

    def describes(self, payload: bytes) -> bool:
        return len(payload) == self.size and self._fixed_bytes(payload, 1) == self._fixed

    def joined(self, payloads: Sequence[bytes]) -> Block | None:
        """None unless each payload is like the pattern, and goes on where the one before ended."""
        block, count = self.block, len(payloads)
        if set(map(len, payloads)) != {self.size}:
            return None
        joined = b"".join(payloads)
        if self._fixed_bytes(joined, count) != self._fixed * count:
            return None
        stamps_ns = np.ndarray(count, ">i8", joined, self._stamp_at, self.size).tolist()
        first_ns, step_ns = stamps_ns[0], len(block) * NS_PER_S / block.rate_hz
        if not 0 <= first_ns <= stamps_ns[-1] <= limits.MAX_TIME_NS:
            return None
        if any(abs(t_ns - first_ns - at * step_ns) > _STAMP_ROUNDING_NS for at, t_ns in enumerate(stamps_ns)):
            return None
        samples = np.ndarray(
            (count, block.data.size), block.data.dtype, joined, self._data_at, (self.size, block.data.itemsize)
        )
        samples = _without_infinities(samples.copy().reshape(-1, len(block.channels)))
        digital = None if block.digital is None else np.tile(block.digital, (count, 1))
        return replace(block, t_ns=first_ns, data=samples, digital=digital)

    def _fixed_bytes(self, joined: bytes, count: int) -> bytes:
        return np.ndarray((count, self.size), np.uint8, joined).take(self._fixed_at, axis=1).tobytes()


class BlockDecoder:
    """Decodes one input's messages, handing out the same `channels` and `scale` while the layout lasts."""

    def __init__(self) -> None:
        self._known: list[tuple[dict[str, Any], _Layout]] = []
        self._latest: tuple[bytes, Block] | None = None  # of power-frequency samples, and newer than the pattern
        self._pattern: _Pattern | None = None

    @property
    def places(self) -> SamplePlaces | None:
        pattern = self._current_pattern()
        return pattern.places if pattern else None

    def decode_run(self, payloads: Sequence[bytes]) -> Block | None:
        """The quick way, for messages that only carry the latest one's stream on; None if they do anything else."""
        pattern = self._current_pattern()
        return pattern.joined(payloads) if pattern else None

    def _current_pattern(self) -> _Pattern | None:
        if self._latest is not None:
            (payload, block), self._latest = self._latest, None
            if self._pattern is None or not self._pattern.describes(payload):
                self._pattern = _Pattern(bytes(payload), block) if block.t_ns >> 32 else None
        return self._pattern

    def decode(self, payload: bytes) -> Block:
        try:
            message = msgpack.unpackb(payload) if len(payload) <= _HARMLESS_BYTES else _unpack_within_limits(payload)
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            raise FormatError(f"a block is not valid msgpack, or is past a limit: {str(error)[:80]}") from None
        if type(message) is not dict:
            raise FormatError("a block should be a msgpack map")
        t_ns, data, bits = message.pop("t_ns", None), message.pop("data", None), message.pop("digital", None)
        for fields, layout in self._known:  # noqa: B007
            if fields == message:
                break
        else:
            layout = self._learn(message)
        rate_hz, channels, dtype, row_bytes, scale, locked, stream, nominal_hz, window_s, names, error_ns = layout
        if type(t_ns) is not int or not 0 <= t_ns <= limits.MAX_TIME_NS:
            raise FormatError(f"a block's t_ns should be whole nanoseconds since 1970, not {_shown(t_ns)}")
        if type(data) is not bytes or not data or len(data) % row_bytes:
            found = f"{len(data)} bytes" if type(data) is bytes else _shown(data)
            raise FormatError(f"a block's data should be bytes, in whole instants of {row_bytes}, not {found}")
        samples = _without_infinities(np.ndarray((len(data) // row_bytes, len(channels)), dtype, data))
        digital = _digital(bits, len(samples), len(names)) if names else None
        block = Block(
            t_ns, rate_hz, channels, samples, scale, locked, stream, nominal_hz, window_s, names, digital, error_ns
        )
        if rate_hz < WAVE_RATE_HZ and len(payload) <= _LONGEST_PATTERN_BYTES:
            self._latest = payload, block
        else:
            self._latest = self._pattern = None
        return block

    def _learn(self, message: dict[str, Any]) -> _Layout:
        layout = _layout(message)
        for _, known in self._known:
            if (known.channels, known.scale) == (layout.channels, layout.scale):
                layout = layout._replace(channels=known.channels, scale=known.scale)
        self._known = [(message, layout), *self._known[: _LAYOUTS_KEPT - 1]]
        return layout


def _without_infinities(samples: Array) -> Array:
    if samples.dtype.kind != "i" and np.count_nonzero(infinite := np.isinf(samples)):
        return np.where(infinite, np.float32("nan"), samples)
    return samples


def _unpack_within_limits(payload: bytes) -> Any:
    """An empty list takes one byte to send and sixty to hold, so lists and maps are counted as they are built."""
    built = 0

    def counted(container: Any) -> Any:
        nonlocal built
        built += 1
        if built > _MAX_CONTAINERS:
            raise LimitError(f"a block holds more than the limit of {_MAX_CONTAINERS} lists and maps")
        return container

    longest = limits.MAX_DIGITAL_CHANNELS
    return msgpack.unpackb(
        payload, list_hook=counted, object_hook=counted, max_array_len=longest, max_map_len=_MAX_KEYS
    )


def _layout(message: dict[str, Any]) -> _Layout:
    if message.get("v") != VERSION:
        raise FormatError(f"a block's v should be {VERSION}, not {_shown(message.get('v'))}")
    names = _texts(message, "channels", None)
    if not 0 < len(names) <= limits.MAX_CHANNELS:
        raise LimitError(f"a block has {len(names)} channels, outside the limits of 1 to {limits.MAX_CHANNELS}")
    code, locked, stream = message.get("dtype"), message.get("locked"), message.get("stream") or ""
    if not isinstance(code, str) or code not in _DTYPES:
        raise FormatError(f"a block's dtype should be one of {', '.join(_DTYPES)}, not {_shown(code)}")
    if locked not in (None, True, False):
        raise FormatError(f"a block's locked should be true or false, not {_shown(locked)}")
    if not isinstance(stream, str) or len(stream) > limits.MAX_NAME_CHARACTERS:
        raise FormatError(f"a block's stream should be a name of at most {limits.MAX_NAME_CHARACTERS} characters")
    rate_hz = _positive(message, "rate_hz")
    if rate_hz is None or not limits.MIN_RATE_HZ <= rate_hz <= limits.MAX_RATE_HZ:
        raise LimitError(f"a block's rate_hz is {rate_hz}, but must be given, and at most {limits.MAX_RATE_HZ:g}")
    units, phases, circuits = (_texts(message, key, len(names)) for key in ("units", "phases", "circuits"))
    skews_s = _numbers(message, "skews_s", len(names)) or [0.0] * len(names)
    ratios = _numbers(message, "ratios", len(names)) or [1.0] * len(names)
    if min(ratios) <= 0:
        raise FormatError(f"a block's ratios should be positive, not {min(ratios):g}")
    scale = _numbers(message, "scale", len(names))
    conversions = [to_primary("", unit, 1, 1, False) for unit in units]
    if any(conversion.factor != 1 for conversion in conversions):
        scale = tuple(gain * c.factor for gain, c in zip(scale or [1.0] * len(names), conversions, strict=True))
    return _Layout(
        rate_hz,
        tuple(map(Channel, names, [each.unit for each in conversions], phases, circuits, skews_s, ratios)),
        _DTYPES[code],
        _DTYPES[code].itemsize * len(names),
        scale,
        None if locked is None else bool(locked),
        stream,
        _positive(message, "nominal_hz"),
        _positive(message, "window_s"),
        _texts(message, "digital_names", None) if "digital_names" in message else (),
        _positive(message, "clock_error_ns"),
    )


def _texts(message: dict[str, Any], key: str, count: int | None) -> tuple[str, ...]:
    values = message.get(key)
    if values is None and count is not None:
        return ("",) * count
    if not isinstance(values, list) or count not in (None, len(values)) or not all(type(v) is str for v in values):
        raise FormatError(f"a block's {key} should be a list with one text for each channel, not {_shown(values)}")
    if any(len(value) > limits.MAX_NAME_CHARACTERS for value in values):
        raise LimitError(f"a block's {key} has a text past the limit of {limits.MAX_NAME_CHARACTERS} characters")
    return tuple(values)


def _numbers(message: dict[str, Any], key: str, count: int) -> tuple[float, ...] | None:
    values = message.get(key)
    if values is None:
        return None
    if not isinstance(values, list) or len(values) != count or not all(map(_is_number, values)):
        raise FormatError(f"a block's {key} should be a list with one number for each channel, not {_shown(values)}")
    return tuple(map(float, values))


def _positive(message: dict[str, Any], key: str) -> float | None:
    value = message.get(key)
    if value is not None and not (_is_number(value) and value > 0):
        raise FormatError(f"a block's {key} should be a positive number, not {_shown(value)}")
    return None if value is None else float(value)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value) and abs(value) < 1e30


def _digital(bits: Any, instants: int, count: int) -> np.ndarray[Any, Any]:
    row_bytes = (count + 7) // 8
    if type(bits) is not bytes or len(bits) != instants * row_bytes:
        raise FormatError(f"a block's digital should be {row_bytes} bytes for each of its {instants} instants")
    return np.unpackbits(np.ndarray((instants, row_bytes), np.uint8, bits), axis=1, count=count, bitorder="little")


def _shown(value: Any) -> str:
    if isinstance(value, list | dict):
        return f"a {'list' if isinstance(value, list) else 'map'} of {len(value)}"
    return repr(value[:40] if isinstance(value, str | bytes) else value)[:60]
