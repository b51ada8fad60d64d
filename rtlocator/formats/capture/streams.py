"""A capture's messages as streams: decoded, put in time order, and rid of repeats."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rtlocator.formats.c37118.frame import CONFIGURATIONS
from rtlocator.formats.capture.packets import Flow, Message
from rtlocator.formats.payload import PayloadDecoder
from rtlocator.formats.problems import Problems
from rtlocator.formats.summary import mean_abs
from rtlocator.model import limits
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.errors import FormatError, LimitError
from rtlocator.model.stream import Stream

_JOINT_TOLERANCE = 0.01  # of a sample interval
_BLANKED = ("bad_quality", "clipped")


class Feed(NamedTuple):
    """Messages that one decoder would have seen."""

    sender: object  # a stream is put together from all the feeds of one sender
    name: str  # for a stream that has none of its own
    messages: list[tuple[int, bytes]]


def feeds_of(messages: Sequence[Message]) -> list[Feed]:
    """A feed for each connection. Data sent apart from its configuration, as over UDP, joins that configuration."""
    configured = {
        (message.flow, message.payload[4:6]): None
        for message in messages
        if message.flow.host and message.payload[1] >> 4 in CONFIGURATIONS
    }
    of_host = {(flow.host, idcode): flow for flow, idcode in reversed(configured)}
    feeds: dict[Flow, Feed] = {}
    for arrival_ns, flow, payload in messages:
        if flow.host and (flow, payload[4:6]) not in configured:
            flow = of_host.get((flow.host, payload[4:6]), flow)
        if flow not in feeds:
            feeds[flow] = Feed((flow.host, payload[4:6] if flow.host else b""), "", [])
        feeds[flow].messages.append((arrival_ns, payload))
    return list(feeds.values())


def streams_of(
    feeds: Iterable[Feed], notes: Sequence[str], sample_rate_hz: float | None, sv_channels: Sequence[str]
) -> list[Stream]:
    options: dict[str, Any] = {"sample_rate_hz": sample_rate_hz, "sv_channels": sv_channels}
    options |= {"accept_simulated": True, "whole_capture": True}
    found: dict[tuple[Any, ...], tuple[list[Block], list[Block], list[str]]] = {}
    unexplained: list[str] = []
    for feed in feeds:
        decoder = PayloadDecoder(**options)
        checked = as_sent = _by_stream(feed, decoder)
        if any(decoder.counts[kind] for kind in _BLANKED):
            as_sent = _by_stream(feed, PayloadDecoder(**options, keep_bad_values=True))
        feed_notes = _notes(decoder.problems)
        unexplained += [] if checked else feed_notes
        names = {repr(blocks[0].stream) for blocks in checked.values()}
        about_all = [note for note in feed_notes if not any(name in note for name in names)]
        for key, blocks in checked.items():
            entry = found.setdefault(key, ([], [], []))
            entry[0].extend(blocks)
            entry[1].extend(as_sent[key])
            entry[2].extend(note for note in feed_notes if note in about_all or repr(blocks[0].stream) in note)
        if len(found) > limits.MAX_STREAMS:
            raise LimitError(f"holds more than the limit of {limits.MAX_STREAMS} streams")
    if not found:
        reasons = " ".join([*notes, *unexplained][:4])
        raise FormatError(f"holds no sampled values, phasors or blocks that can be decoded. {reasons}".strip())
    streams = []
    for (_, kind, name, channels), (blocks, sent, own_notes) in found.items():
        ordered = joined(blocks)
        gaps = [f"The stream has {len(ordered)} stretches, parted by gaps or changes of state."] * (len(ordered) > 1)
        streams.append(
            Stream(
                name=name,
                kind=kind,
                rate_hz=max(ordered, key=len).rate_hz,
                count=sum(map(len, ordered)),
                channels=channels,
                mean_abs=mean_abs(joined(sent), len(channels)),
                blocks=tuple(ordered),
                notes=tuple(dict.fromkeys([*notes, *own_notes, *gaps, *unexplained[:4]])),
            )
        )
    return streams


def _by_stream(feed: Feed, decoder: PayloadDecoder) -> dict[tuple[Any, ...], list[Block]]:
    streams: dict[tuple[Any, ...], list[Block]] = {}
    for kind, blocks in decoder.decode_by_kind(feed.messages).items():
        for block in blocks:
            streams.setdefault((feed.sender, kind, block.stream or feed.name, block.channels), []).append(block)
    return streams


def _notes(problems: Problems) -> list[str]:
    notes = [
        f"{text[0].upper()}{text[1:]}" + (f" ({problems.counts[kind]} times)." if problems.counts[kind] > 1 else ".")
        for kind, text in problems.latest.items()
        if kind != "unknown_channels"
    ]
    return notes + [f"Decoding needs {need}." for need in problems.waiting.values()]


def joined(blocks: Iterable[Block]) -> list[Block]:
    """One stream's blocks in time order, without repeats, and as few as gaps and changes allow."""
    runs: list[list[Block]] = []
    end_ns = length = 0
    for block in sorted(blocks, key=lambda block: block.t_ns):
        step_ns = NS_PER_S / block.rate_hz
        repeats = round((end_ns - block.t_ns) / step_ns) if runs else 0
        if repeats >= len(block):
            continue
        if repeats > 0:
            block = block.cut(repeats, len(block))
        if runs and abs(block.t_ns - end_ns) <= max(2, _JOINT_TOLERANCE * step_ns) and _alike(runs[-1][0], block):
            runs[-1].append(block)
            length += len(block)
        else:
            runs.append([block])
            length = len(block)
        end_ns = runs[-1][0].time_ns(length)
    return [_concatenated(run) for run in runs]


def _alike(one: Block, other: Block) -> bool:
    fields = ("rate_hz", "scale", "locked", "holds_phasors", "window_s", "digital_names")
    return all(getattr(one, field) == getattr(other, field) for field in fields)


def _concatenated(run: list[Block]) -> Block:
    if len(run) == 1:
        return run[0]
    kinds = {block.data.dtype for block in run}
    data = np.concatenate([block.data for block in run], dtype=kinds.pop() if len(kinds) == 1 else np.float32)
    states = [block.digital for block in run if block.digital is not None]
    return replace(run[0], data=data, digital=np.concatenate(states) if states else None)
