"""The ways in which one terminal may be miswired, judged by its own load flow alone."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtlocator.measure.quality import OFF_NOMINAL_PU
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.line import Line
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements
from rtlocator.model.phasors import BALANCED, POSITIVE, is_balanced, to_sequences
from rtlocator.model.report import Finding

Triple = tuple[int, int, int]
Factors = tuple[float, float, float]
IN_ORDER: Triple = (0, 1, 2)
AS_IS: Factors = (1.0, 1.0, 1.0)
DEAD_VOLTAGE_PU = 0.25  # a blown fuse leaves less, by coupling from the other phases
RETURNING_SHARE = 0.3  # of the larger of two currents: a balanced load returns all of it by the third phase
GROWN = 3.0  # a dead channel's crosstalk grows less than this under a fault on another phase
DEAD_SHARE = 0.03  # of the terminal's other currents
# In mistakes: currents out of step with their voltages, VTs, and two reversed CTs of three are the rarer slips.
OUT_OF_STEP, VT_SLIP, BY_REVERSED_COUNT = 1.2, 1.3, (0, 1, 1.5, 1)
CLEAR_ERRORS, BALANCE_ERRORS = 10.0, 20.0  # standard errors: to show that a signal is there, and to judge its balance
LEAST_LOAD_A, LEAST_LOAD_CHARGING = 10.0, 0.3  # below these, charging and induced currents may unbalance a sound line


@dataclass(frozen=True)
class Wiring:
    """True phase k is on the channel `order[k]`, to be multiplied by that channel's factor. NaN: it is dead."""

    voltage_order: Triple = IN_ORDER
    current_order: Triple = IN_ORDER
    voltage_factors: Factors = AS_IS
    current_factors: Factors = AS_IS
    earth_reversed: int | None = None  # the phase that was worked out from an earth current of the wrong sign
    parallel_reversed: bool = False
    delta_cts: bool = False  # the channels hold differences of two phases' currents, which are done without

    def correct(self, values: Array) -> Complexes:
        """For [..., voltage or current, phase]."""
        scaled = values * np.array([self.voltage_factors, self.current_factors])
        if self.delta_cts:
            scaled[..., CURRENT, :] = np.nan
        if self.earth_reversed is not None:
            scaled[..., CURRENT, self.earth_reversed] -= 2 * scaled[..., CURRENT, :].sum(axis=-1)
        return np.stack([scaled[..., VOLTAGE, self.voltage_order], scaled[..., CURRENT, self.current_order]], axis=-2)

    def channel_of(self, phase: int) -> int:
        """The name that the terminal gives a phase. Where its voltages and currents differ, the true one."""
        return self.current_order[phase] if self.current_order == self.voltage_order else phase

    def mistakes(self) -> float:
        """How many separate slips it takes, the rarer ones counting more."""
        count = float(self.voltage_order != IN_ORDER) + OUT_OF_STEP * (self.current_order != self.voltage_order)
        for factors, weight in ((np.array(self.voltage_factors), VT_SLIP), (np.array(self.current_factors), 1.0)):
            reversed_count = int((factors < 0).sum())
            count += weight * (BY_REVERSED_COUNT[reversed_count] + np.isnan(factors).any() + _is_rescaled(factors))
        return count + self.delta_cts

    def findings(self, line: Line, terminal: str) -> Iterator[Finding]:
        letters = np.array(list(line.rotation))
        for factors, kind, unit in ((self.voltage_factors, "voltage", "vt"), (self.current_factors, "current", "ct")):
            values = np.array(factors)
            if dead := ", ".join(sorted(letters[np.isnan(values)])):
                yield Finding("missing_channel", terminal, f"The {kind} of phase {dead} is dead and was not used.")
            if flipped := ", ".join(sorted(letters[values < 0])):
                yield Finding(
                    f"{unit}_polarity", terminal, f"The {kind} of phase {flipped} is reversed; this was corrected."
                )
            if _is_rescaled(values):
                message = (
                    f"The {kind}s read {1 / np.nanmax(np.abs(values)):.3g} times what they should; this was corrected."
                )
                yield Finding(f"{unit}_ratio", terminal, message)
        if self.earth_reversed is not None or self.parallel_reversed:
            whose = "parallel circuit's residual" if self.parallel_reversed else "earth"
            yield Finding("ct_polarity", terminal, f"The {whose} current is reversed; this was corrected.")
        if self.delta_cts:
            message = "The currents are turned by 30°, as by CTs in delta, and were not used."
            yield Finding("missing_channel", terminal, message)
        orders = {"voltages": self.voltage_order, "currents": self.current_order}
        for kind, order in (
            {"voltages and currents": self.voltage_order} if len(set(orders.values())) == 1 else orders
        ).items():
            if order != IN_ORDER:
                found = ", ".join(
                    sorted(f"{letters[true]} on {letters[at]}" for true, at in enumerate(order) if true != at)
                )
                yield Finding("phase_order", terminal, f"The {kind} are out of order ({found}); this was corrected.")


def rewired(measurements: Measurements, wirings: Sequence[Wiring]) -> Measurements:
    if all(wiring == Wiring() for wiring in wirings):
        return measurements
    values, errors = measurements.values.copy(), measurements.errors.copy()
    parallel_in = dict(measurements.parallel_in)
    for end, (name, wiring) in enumerate(zip(measurements.terminals, wirings, strict=True)):
        values[:, end] = wiring.correct(values[:, end])
        errors[:, end] = np.nan_to_num(np.abs(replace(wiring, earth_reversed=None).correct(errors[:, end])))
        if wiring.parallel_reversed and name in parallel_in:
            parallel_in[name] *= -1
    return replace(measurements, values=values, errors=errors, parallel_in=parallel_in)


def wiring_findings(line: Line, terminals: Sequence[str], wirings: Sequence[Wiring]) -> tuple[Finding, ...]:
    pairs = zip(terminals, wirings, strict=True)
    return tuple(finding for name, wiring in pairs if wiring != Wiring() for finding in wiring.findings(line, name))


def wiring_of_one_end(line: Line, measurements: Measurements) -> Wiring:
    return local_options(line, measurements.values[:, 0], measurements.errors[:, 0], 0)[0]


def local_options(line: Line, values: Complexes, errors: Floats, more_mistakes: float) -> list[Wiring]:
    """Wirings under which one terminal's load flow is balanced, from the fewest mistakes to so many more.

    `values` and `errors` are [before or during, voltage or current, phase].
    """
    base = evident_faults(line, values, errors)
    voltage, current = base.correct(values[BEFORE])
    loaded = np.abs(current).min() > max(BALANCE_ERRORS * errors[BEFORE, CURRENT].max(), _least_load_a(line))
    voltages = _balancing(
        voltage, np.isfinite(voltage).all() and np.abs(voltage).min() > DEAD_VOLTAGE_PU * line.phase_voltage_v
    )
    currents = _balancing(current, bool(loaded))
    options = [
        Wiring(
            voltage_order,
            current_order,
            _times(base.voltage_factors, voltage_signs),
            _times(base.current_factors, current_signs),
        )
        for voltage_order, voltage_signs in voltages
        or [(order, AS_IS) for order, _ in currents or []]
        or [(IN_ORDER, AS_IS)]
        for current_order, current_signs in currents or [(voltage_order, signs) for signs in _SIGNS]
    ]
    options = sorted(
        set(options), key=lambda option: (option.mistakes(), -_power_factor(option, values[BEFORE]), repr(option))
    )
    return [option for option in options if option.mistakes() <= options[0].mistakes() + more_mistakes]


def evident_faults(line: Line, values: Complexes, errors: Floats) -> Wiring:
    """Dead channels and a voltage ratio that is far off, which need no comparison to be seen."""
    voltages_pu, currents_a = np.abs(values[:, VOLTAGE]) / line.phase_voltage_v, np.abs(values[:, CURRENT])
    flowing = currents_a[BEFORE] > max(
        CLEAR_ERRORS * np.nan_to_num(errors[BEFORE, CURRENT]).max(), _least_load_a(line) / 4
    )
    highest_pu = np.nan_to_num(voltages_pu[BEFORE]).max()
    ratio = 1.0
    if flowing.any() and abs(highest_pu - 1) > OFF_NOMINAL_PU and is_balanced(values[BEFORE, VOLTAGE]):
        ratio = (
            1 / highest_pu
            if highest_pu > BALANCE_ERRORS * errors[BEFORE, VOLTAGE].max() / line.phase_voltage_v
            else 1.0
        )
    # Kilovolts taken for volts, or the reverse: the factor is known better than the bus's voltage.
    ratio = next((unit for unit in (1e3, 1e-3) if abs(ratio / unit - 1) < OFF_NOMINAL_PU), ratio)
    # With no fault on record, the load decides alone.
    dead_voltages = (np.fmax(*voltages_pu) * ratio < DEAD_VOLTAGE_PU) & np.isfinite(voltages_pu[BEFORE]) & flowing
    # An open pole carries nothing either, but then its voltage is not that of the others, or the far end agrees.
    shares = currents_a / np.nan_to_num(currents_a).max(axis=1, keepdims=True).clip(1e-9)
    silent = (np.fmax(*shares) < DEAD_SHARE) & np.isfinite(shares[BEFORE])
    dead_currents = (
        silent
        & (flowing.sum() == 2)
        & is_balanced(values[BEFORE, VOLTAGE])
        # Two currents that cancel are a load between two phases, with nothing left for the third.
        & (abs(np.nansum(values[BEFORE, CURRENT])) > RETURNING_SHARE * np.nanmax(currents_a[BEFORE], initial=0))
        & ~(currents_a[DURING] >= GROWN * currents_a[BEFORE] + CLEAR_ERRORS * errors[DURING, CURRENT])
    )
    return Wiring(
        voltage_factors=_times(AS_IS, np.where(dead_voltages, np.nan, ratio)),
        current_factors=_times(AS_IS, np.where(dead_currents, np.nan, 1.0)),
    )


def reversed_cts(wiring: Wiring) -> Wiring:
    return rescaled(wiring, CURRENT, -1.0)


def rescaled(wiring: Wiring, quantity: int, factor: float) -> Wiring:
    name = ("voltage_factors", "current_factors")[quantity]
    return replace(wiring, **{name: _times(getattr(wiring, name), (factor,) * 3)})  # type: ignore[arg-type]


_SIGNS: list[Factors] = list(itertools.product((1.0, -1.0), repeat=3))  # type: ignore[arg-type]
_ORDERS: list[Triple] = list(itertools.permutations(range(3)))  # type: ignore[arg-type]


def _balancing(phases: Complexes, usable: bool) -> list[tuple[Triple, Factors]]:
    """Every order and polarity that balances the phases. Empty if they say nothing."""
    if not usable:
        return []
    sequences = np.abs(to_sequences((phases * np.array(_SIGNS))[:, _ORDERS]))
    balanced = sequences.sum(axis=-1) - sequences[..., POSITIVE] < BALANCED * sequences[..., POSITIVE]
    return [(_ORDERS[order], _SIGNS[signs]) for signs, order in zip(*np.nonzero(balanced), strict=True)]


def _least_load_a(line: Line) -> float:
    return max(LEAST_LOAD_A, LEAST_LOAD_CHARGING * line.charging_s * line.phase_voltage_v)


def _power_factor(wiring: Wiring, values: Complexes) -> float:
    voltage, current = np.nan_to_num(wiring.correct(values))
    power = np.vdot(current, voltage)
    return round(abs(power.real) / abs(power), 2) if power else 0.0


def _times(factors: Factors, others: Factors | Floats) -> Factors:
    first, second, third = (np.nan if np.isnan(a * b) else float(a * b) for a, b in zip(factors, others, strict=True))
    return first, second, third


def _is_rescaled(factors: Floats) -> bool:
    return bool((np.abs(np.abs(factors) - 1) > 1e-9).any())
