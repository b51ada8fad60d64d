"""A terminal's first front: the signal that shows it best, and the way that it was going."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

from rtlocator.dsp.fronts import Front, front_change, power_flow
from rtlocator.location.waves.lattice import longest_travel_s
from rtlocator.location.waves.signals import NoFrontError, Quantity, Signals
from rtlocator.model.arrays import Complexes
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line

Direction = Literal["from_line", "from_bus"]
FrontFinder = Callable[..., Front | None]  # of signal, rate_hz, smoothing, floor and least_share

RINGING_S = 5e-6  # by which a recorder's pulse may begin before the foot that was found

_SMALLEST_FRONT_PU = 5e-4  # of the peak phase voltage; half of the trigger's, since the far end sees less
_ANY_SIZE = 1e-12  # a recorder's unit is unknown, so only its noise sets a floor
# A wave from the bus has no incident part, but for what an error in the surge impedance leaks into it.
_LEAK = 0.4
_SILENT_SHARE = 0.02  # a front that small beside the other quantity's is no measurement
_SAME_FRONT = 16  # in smoothings: a slow incident wave may start this long after the outgoing one shows
_FLOW_S = 40e-6  # a capacitive VT rings for tens of microseconds, and its first lobe may have either sign
_CLEAR_FLOW = 0.3  # utility recorders gave over 0.4 either way, and about 0.1 where the VT hid the front
_FLOW_CLEARANCE = 30.0  # beside a weaker front, the power frequency's bend over that time is too large


@dataclass(frozen=True)
class End:
    signals: Signals
    start_ns: int  # when the first sample's values were on the line, so with the secondary cables' delay taken off
    smoothing: float  # in samples
    signal: Complexes  # the one in which the front was found
    quantity: Quantity  # what that signal is made of; the incident wave counts as a voltage
    front: Front
    direction: Direction | None  # None unless both voltage and current show the front

    @property
    def name(self) -> str:
        return self.signals.name

    @property
    def rate_hz(self) -> float:
        return self.signals.block.rate_hz

    @property
    def is_recorder(self) -> bool:
        return self.signals.is_recorder

    @property
    def parts_waves(self) -> bool:
        """Whether voltage and current are faithful enough to part the wave that arrives from the one that leaves."""
        return self.direction is not None and not self.is_recorder

    @property
    def height(self) -> float:
        before = max(round(self.front.foot - RINGING_S * self.rate_hz), 0)
        front = self.signal[before : round(self.front.steepest + _FLOW_S * self.rate_hz)]
        return float(abs(front - front[0]).max())

    def time_s(self, index: float, since_ns: int) -> float:
        return (self.start_ns - since_ns) / NS_PER_S + index / self.rate_hz


def read_end(line: Line, signals: Signals, finder: FrontFinder, smoothing_s: float, least_share: float) -> End:
    """Raises NoFrontError."""
    block = signals.block
    smoothing = smoothing_s * block.rate_hz
    floor = _ANY_SIZE if signals.wave is not None else _SMALLEST_FRONT_PU * math.sqrt(2) * line.phase_voltage_v
    find = partial(finder, rate_hz=block.rate_hz, smoothing=smoothing, floor=floor, least_share=least_share)
    found = _in_travelling_waves(signals, find, smoothing) or _in_one_quantity(signals, find)
    if found is None:
        raise NoFrontError("shows no wave front above its noise")
    signal, quantity, front, direction = found
    # What looks like the first front may be an echo of one that was lost.
    since = max(round(front.foot - 2 * longest_travel_s(line) * block.rate_hz - 8 * smoothing), 0)
    if signals.missing is not None and signals.missing[since : round(front.steepest + 4 * smoothing)].any():
        raise NoFrontError("lacks samples at or just before the wave front")
    if signals.is_recorder:
        direction = _by_polarity(signals, front)
    elif direction == "from_line" and front.clearance > _FLOW_CLEARANCE:
        # A VT that distorts the front leaks a wave from the bus into the incident one.
        direction = _by_polarity(signals, front) or direction
    skew_s = block.channels[signals.columns_of(quantity)[0]].skew_s
    start_ns = block.t_ns + round(skew_s * NS_PER_S - line.terminals[signals.name].wave_delay_ns)
    return End(signals, start_ns, smoothing, signal, quantity, front, direction)


_Found = tuple[Complexes, Quantity, Front, Direction | None]


def _in_travelling_waves(signals: Signals, find: FrontFinder, smoothing: float) -> _Found | None:
    """The incident wave is best, since the bus does not shape it. A wave from the bus has none."""
    if signals.is_recorder or signals.voltage is None or signals.current is None or not signals.has_all_phases:
        return None
    voltage, drop = signals.voltage, signals.surge_ohm * signals.current
    incident, outgoing = (voltage - drop) / 2, (voltage + drop) / 2
    arriving, leaving = find(incident), find(outgoing)
    first = min(filter(None, (arriving, leaving)), key=lambda front: front.steepest, default=None)
    if first is None:
        return None
    span = round(first.foot - 3 * smoothing), round(first.steepest), round(first.steepest + 3 * smoothing) + 1
    volts, drop_volts = front_change(voltage, *span), front_change(drop, *span)
    if leaving is not None and abs(volts - drop_volts) < _LEAK * abs(volts + drop_volts):
        return outgoing, "voltage", leaving, "from_bus"
    if arriving is None or arriving.foot > first.steepest + _SAME_FRONT * smoothing:
        return None
    # A dead or slow transformer makes any wave look like one from the line.
    heard = min(abs(volts), abs(drop_volts)) > _SILENT_SHARE * max(abs(volts), abs(drop_volts))
    return incident, "voltage", arriving, "from_line" if heard else None


def _in_one_quantity(signals: Signals, find: FrontFinder) -> _Found | None:
    """One quantity may be far noisier than the other, and drown a front in their sum."""
    drop = None if signals.current is None else signals.surge_ohm * signals.current
    choices: dict[Quantity, Complexes | None] = {"voltage": signals.voltage, "current": drop}
    if signals.wave is not None:
        choices = {"wave": signals.wave}
    found: list[_Found] = [
        (signal, quantity, front, None)
        for quantity, signal in choices.items()
        if signal is not None and (front := find(signal))
    ]
    if signals.is_recorder:  # a real CT passes a front far better than a VT
        return found[-1] if found else None
    return max(found, key=lambda entry: entry[2].clearance, default=None)


def _by_polarity(signals: Signals, front: Front) -> Direction | None:
    """A bus only takes energy, so voltage and current swing the same way only when the wave comes from it."""
    if signals.voltage is None or signals.current is None:
        return None
    rate_hz = signals.block.rate_hz
    start, stop = round(front.foot - RINGING_S * rate_hz), round(front.foot + _FLOW_S * rate_hz)
    flow, ohm = power_flow(signals.voltage, signals.current, start, stop)
    if not (abs(flow) > _CLEAR_FLOW and _SILENT_SHARE < ohm / signals.surge_ohm < 1 / _SILENT_SHARE):
        return None
    return "from_bus" if flow > 0 else "from_line"
