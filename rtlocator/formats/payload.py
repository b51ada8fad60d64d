"""One input's payloads to blocks, whichever of the three kinds they are."""

from collections import Counter
from collections.abc import Sequence

from rtlocator.formats.block_message import BlockDecoder
from rtlocator.formats.c37118.decoder import C37118Decoder
from rtlocator.formats.c37118.frame import Framer, starts_like_frame
from rtlocator.formats.problems import Problems
from rtlocator.formats.sv.decoder import SvDecoder
from rtlocator.formats.sv.frame import body_start
from rtlocator.formats.sv.stream import SvOptions
from rtlocator.model import limits
from rtlocator.model.block import Block
from rtlocator.model.errors import FormatError, LimitError
from rtlocator.model.sample_places import SamplePlaces

_MAP_STARTS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])
_FEWEST_TO_HALVE = 4


class PayloadDecoder:
    """Keeps an input's layouts and clocks. What cannot be decoded is counted and dropped, never raised."""

    def __init__(
        self,
        *,
        nominal_hz: float | None = None,
        sample_rate_hz: float | None = None,
        sv_channels: Sequence[str] = (),
        accept_simulated: bool = False,
        whole_capture: bool = False,
        keep_bad_values: bool = False,
    ) -> None:
        self.problems = Problems()
        options = SvOptions(nominal_hz, sample_rate_hz, sv_channels, accept_simulated, whole_capture, keep_bad_values)
        self._blocks = BlockDecoder()
        self._sampled_values = SvDecoder(options, self.problems)
        self._phasors = C37118Decoder(self.problems, keep_bad_values=keep_bad_values)
        self._latest: BlockDecoder | SvDecoder | C37118Decoder = self._blocks  # whose kind of payload came last

    @property
    def places(self) -> SamplePlaces | None:
        """Where the next payloads will have their samples, if they are like the latest."""
        return self._latest.places

    @property
    def counts(self) -> Counter[str]:
        return self.problems.counts

    @property
    def last_problem(self) -> str | None:
        return self.problems.last

    @property
    def waiting_for(self) -> str | None:
        """Completes the sentence "waiting for ..."."""
        return next(iter(self.problems.waiting.values()), None)

    def decode_joined(self, payloads: Sequence[bytes], arrival_ns: int) -> list[Block]:
        """As `decode`, but messages that carry one stream on may come out as one block, at far less cost."""
        latest = self._latest
        if not isinstance(latest, SvDecoder):
            if len(payloads) > 1 and (block := latest.decode_run(payloads)) is not None:
                return [block]
        elif len(payloads) >= _FEWEST_TO_HALVE and latest.is_uniform:
            if type(payloads[0]) is bytes and (blocks := latest.decode_alike(payloads, int(arrival_ns))) is not None:
                return blocks
            # The stream's frames changed their shape, and sorting them by shape would put them out of order.
            half = len(payloads) // 2
            return self.decode_joined(payloads[:half], arrival_ns) + self.decode_joined(payloads[half:], arrival_ns)
        return self.decode(payloads, arrival_ns)

    def decode(self, payloads: Sequence[bytes], arrival_ns: int) -> list[Block]:
        """A batch whose last payload came at `arrival_ns`. Only sampled values without refrTm use that time."""
        if payloads and payloads[0] and payloads[0][0] not in _MAP_STARTS:
            blocks = self._sampled_values.decode_alike(payloads, int(arrival_ns))
            if blocks is not None:
                self._latest = self._sampled_values
                return blocks
        blocks, frames, sampled = self._sort_out(payloads)
        self._latest = self._sampled_values if sampled else self._phasors if frames else self._blocks
        if frames:
            blocks += self._phasors.decode(frames)
        if sampled:
            blocks += self._sampled_values.decode([payloads[at] for at in sampled], [int(arrival_ns)] * len(sampled))
        return blocks

    def decode_by_kind(self, messages: Sequence[tuple[int, bytes]]) -> dict[str, list[Block]]:
        """A capture's (arrival ns, payload), all at once."""
        blocks, frames, sampled = self._sort_out([payload for _, payload in messages])
        return {
            "block": blocks,
            "c37118": self._phasors.decode(frames),
            "sv": self._sampled_values.decode([messages[at][1] for at in sampled], [messages[at][0] for at in sampled]),
        }

    def _sort_out(self, payloads: Sequence[bytes]) -> tuple[list[Block], list[bytes], list[int]]:
        """The decoded block messages, the C37.118 frames, and which payloads are sampled values."""
        blocks, frames, sampled = [], [], []
        for at, payload in enumerate(payloads):
            try:
                if len(payload) > limits.MAX_MESSAGE_BYTES:
                    raise LimitError(
                        f"a payload of {len(payload)} bytes is past the limit of {limits.MAX_MESSAGE_BYTES}"
                    )
                if payload and payload[0] in _MAP_STARTS:
                    blocks.append(self._blocks.decode(payload))
                elif starts_like_frame(payload):
                    frames += self._whole_frames(payload)
                elif body_start(payload) is not None:
                    sampled.append(at)
                else:
                    start = payload[:8].hex(" ") or "nothing"
                    raise FormatError(f"a payload starting with {start} is not a block, C37.118 or sampled values")
            except LimitError as error:
                self.problems.add("past_limit", str(error))
            except FormatError as error:
                # A frame sent to one device's own address can begin like either of the others.
                if body_start(payload) is not None:
                    sampled.append(at)
                else:
                    self.problems.add("malformed", str(error))
        return blocks, frames, sampled

    def _whole_frames(self, payload: bytes) -> list[bytes]:
        framer = Framer()
        frames = framer.feed(payload) + framer.flush()
        if framer.skipped_bytes:
            description = f"{framer.skipped_bytes} bytes of a C37.118 payload are cut short or fail their checksum"
            if not frames:
                raise FormatError(description)
            self.problems.add("malformed", description)
        return frames
