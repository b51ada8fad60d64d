"""A model's transformer becomes a table, with the usual connection where the model has none."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import combinations
from typing import Any

from rtlocator.importing.model import Bus, Infeed, Transformer, Winding
from rtlocator.settings.transformers import MAX_PERCENT, is_passive, split_vector_group

SAME_RATIO = 0.005  # less than any tap's step
SAME_SHIFT_DEG = 1.0
LEAST_PERCENT = 0.001  # for a reactance of 0 or less, as in a star that a model has as three transformers
RATINGS_MVA = (0.001, 100_000.0)  # the settings' limit, and one below any station transformer
USUAL_ODD_CLOCK = 1  # the low side lags by 30°, as ANSI has it
SLACK = 0.99  # keeps the largest of three reactances just within what is possible


def connect_as(transformer: Transformer, vector_group: str) -> None:
    """Fills in what the windings do not state. Text that is no vector group of as many windings says nothing."""
    parts = split_vector_group(vector_group)
    if len(parts) != len(transformer.windings) or parts[0][0] == "A":
        return
    has_clocks = any(digits for _, digits in parts) and all(each.lag_deg is None for each in transformer.windings)
    for winding, (letters, digits) in zip(transformer.windings, parts, strict=True):
        winding.connection = winding.connection or (parts[0][0] if letters == "A" else letters)
        winding.lag_deg = 30.0 * int(digits or 0) if has_clocks else winding.lag_deg


def refer_spurs(transformers: Sequence[Transformer], buses_with_lines: Collection[Bus]) -> None:
    """What lies behind one winding alone, such as a generator, is referred through the true ratio.

    The settings have no taps, and this way the lines' fault currents lose nothing by it.
    """
    counts = Counter(winding.bus for each in transformers for winding in each.windings)
    for each in transformers:
        spurs = [w for w in each.windings if counts[w.bus] == 1 and w.bus not in buses_with_lines]
        ratio = next((w for w in each.windings if w not in spurs), each.windings[0]).ratio
        for winding in spurs:
            bus, scale = winding.bus, (ratio / winding.ratio) ** 2
            if abs(ratio / winding.ratio - 1) > SAME_RATIO:
                bus.assumed.append(
                    "its transformer's ratio or tap is not nominal; its impedances are referred through it"
                )
            bus.infeeds = [Infeed(z1 * scale, z0 and z0 * scale) for z1, z0 in bus.infeeds]
            bus.earthing_s /= scale
            winding.ratio, winding.neutral_ohm = ratio, winding.neutral_ohm * scale


def transformer_table(transformer: Transformer, buses_with_lines: Collection[Bus]) -> dict[str, Any]:
    """Its windings are put in order of voltage, as on a rating plate."""
    order = sorted(range(len(transformer.windings)), key=lambda at: -transformer.windings[at].bus.voltage_kv)
    windings, assumed = [transformer.windings[at] for at in order], transformer.assumed
    ratios = [each.ratio for each in windings]
    if max(ratios) / min(ratios) > 1 + SAME_RATIO:
        assumed.append("its ratio or its tap is not that of its buses' voltages, which is taken instead")
    mva = transformer.mva if RATINGS_MVA[0] <= transformer.mva <= RATINGS_MVA[1] else 100.0

    def in_percent(per_unit: Sequence[complex]) -> list[complex]:
        # Each side sees it by the square of its own ratio. With one ratio for both, this lies between them.
        to_percent = 100 * mva / transformer.mva
        return [
            per_unit[order[one] + order[other] - 1] * ratios[one] * ratios[other] * to_percent
            for one, other in combinations(range(len(order)), 2)
        ]

    table: dict[str, Any] = {"name": transformer.name}
    table |= dict(zip(("from", "to", "tertiary"), (each.bus.name for each in windings), strict=False))
    z1_percent = in_percent(transformer.z1_pu)
    percentages = {
        "x_percent": _reactances(z1_percent, assumed),
        "r_percent": [min(max(each.real, 0), MAX_PERCENT) for each in z1_percent],
    }
    if transformer.z0_pu:
        percentages["x0_percent"] = _reactances(in_percent(transformer.z0_pu), assumed)
    else:
        assumed.append("it has no zero sequence; X0 is taken to be X1")
    table |= {"mva": mva, **{key: values if len(values) > 1 else values[0] for key, values in percentages.items()}}
    table["connection"] = _vector_group(windings, buses_with_lines, assumed)
    earthed = [each for each in windings if each.neutral_ohm and (each.connection or "").endswith("N")]
    neutrals = {each.bus.name: complex(abs(each.neutral_ohm.real), abs(each.neutral_ohm.imag)) for each in earthed}
    return {**table, "neutral_ohm": neutrals or None}


def _reactances(percent: Sequence[complex], assumed: list[str]) -> list[float]:
    values = [min(max(each.imag, LEAST_PERCENT), MAX_PERCENT) for each in percent]
    if not is_passive([each / SLACK if each == max(values) else each for each in values]):
        least, middle, _ = sorted(values)
        values[values.index(max(values))] = max(middle, SLACK * (math.sqrt(least) + math.sqrt(middle)) ** 2)
    if values != [each.imag for each in percent]:
        assumed.append("a reactance is one that no transformer has; the nearest possible is taken")
    return values


def _vector_group(windings: Sequence[Winding], buses_with_lines: Collection[Bus], assumed: list[str]) -> str:
    first, text = windings[0], ""
    if any(each.connection is None for each in windings):
        assumed.append("it has no connection; earthed stars are taken, and a delta at a generator or a tertiary")
    for at, winding in enumerate(windings):
        lag_deg = None if winding.lag_deg is None else winding.lag_deg - (first.lag_deg or 0)
        clock = None if lag_deg is None else round(lag_deg / 30) % 12
        if winding.connection is None:
            is_usually_delta = at == 2 or (at == 1 and winding.bus.infeeds and winding.bus not in buses_with_lines)
            winding.connection = "D" if (is_usually_delta if clock is None else clock % 2) else "YN"
        is_odd = (winding.connection[0] == "Y") != ((first.connection or "Y")[0] == "Y")
        if clock is None or clock % 2 != is_odd:
            if is_odd or clock:
                assumed.append("its phase shift is missing or does not fit its windings; clock 0 or 1 is taken")
            clock = USUAL_ODD_CLOCK * is_odd
        elif abs(math.remainder(lag_deg or 0, 30)) > SAME_SHIFT_DEG:
            assumed.append("its phase shift is rounded to a multiple of 30°")
        text += f"{winding.connection.lower()}{clock}" if at else winding.connection
    return text
