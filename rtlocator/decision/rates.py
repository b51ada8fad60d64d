"""How often things happen, and what that costs an explanation.

A cost is −2 ln of a probability, so costs add up, and 4 more is a seventh as likely. The rates are estimates of the
order of magnitude; none of them was counted on a population of records.
"""

import math
from typing import NamedTuple

from rtlocator.location.line_fit.fit import Fit
from rtlocator.model.phasors import faulted_phases


def one_in(count: float) -> float:
    return 2 * math.log(count)


class Rate(NamedTuple):
    cost: float
    sign_cost: float = 0.0  # for any other event to show this one's sign by chance


# Of all the events that a line's recorders see.
HEALTHY_LINE = SHUNT_FAULT = Rate(0.0)
CLOCK_STEP = Rate(one_in(100), one_in(1e6))  # every signal turns through one angle
INRUSH = Rate(one_in(20), one_in(300))  # a lasting second harmonic, with no deep sag
POWER_SWING = Rate(one_in(50), one_in(1000))  # balanced currents that creep
BROKEN_CONDUCTOR = Rate(one_in(100), one_in(30_000))  # a phase keeps only its charging current, at both ends
OPEN_CT = Rate(one_in(100), one_in(3000))  # one current falls to nil, and nothing else moves
MISLEADING_CT = Rate(one_in(10), one_in(100))  # current is lost right at an end, and no voltage points there
FAILED_VT = Rate(one_in(50))
TWO_FAULTS = Rate(one_in(100))
OPEN_QUESTION = one_in(20)  # a sign that several kinds of event leave alike
LOAD_LIKE_FAULT = one_in(5000)  # it takes three phases alike and sags none
UNEXPLAINED = one_in(1e17)  # nothing here describes it. So rare, since it predicts none of some twenty measured values.
SECOND_STAGE = one_in(3)  # an end of a broken conductor has fallen, or the break came before the event
BEYOND_AN_END = one_in(30)  # where some place on the line fits too
AT_A_JUNCTION = one_in(4.5)  # rather than somewhere on the unmeasured branch that leaves there
FURTHER_PATH = one_in(150)  # one more phase, or the earth, takes a current of just the size that is seen
GIVES_POWER = one_in(150)  # errors make a fault's resistance clearly negative

# Of all installations.
WIRING_MISTAKE = one_in(150)  # each slip
UNSEEN_BY_LOAD = one_in(20)  # a slip that the load fits as well as it fits the wiring as set
AGAINST_DIRECTION = one_in(2000)  # an end sees the fault on the side where it is not
REVERSED_RESIDUAL = one_in(15)  # no load proves its sign, and makers differ on it
MISREAD_CURRENTS = one_in(400)
STANDING_FAULT = one_in(400)
UNLISTED_TAP = one_in(400)
WRONG_IMPEDANCE = one_in(50)
UNLISTED_ELEMENT = one_in(400)

ALIKE = 4.0  # explanations within this cost of the best are its rivals
TAIL_FREEDOM = 10.0  # of Student's t: real records miss the model by more than their tolerances now and then
LOOSE_SQUARES = (0.0, 4.0, 4.0, 15.0)  # what it counts to need the stated errors, and each looser scale of them
SCALE_COST = 0.3  # for each step in that scale: settles a tie between fits that both lie within the tolerances
WORST_MISFIT = 4.0  # under the loosest scale. Utility records that were placed well reach about half of this.
CLOSE_MISFIT = 2.0  # under the stated errors


def misfit_cost(fit: Fit) -> float:
    """Of the residuals, with the errors' common size integrated out. Infinite for a fit that explains nothing."""
    if not fit.misfit <= WORST_MISFIT:
        return math.inf
    return squares_cost(float((fit.squares + LOOSE_SQUARES).min()), fit.freedom) + SCALE_COST * fit.scale


def squares_cost(squares: float, freedom: int) -> float:
    return (TAIL_FREEDOM + freedom) * math.log1p(squares / TAIL_FREEDOM)


def freedom_cost(fit: Fit) -> float:
    """Of the unknowns that made it fit: each costs the share of its range that does."""
    length_km = fit.given.network.line.length_km
    placed = (each for each in fit.defects if not each.defect.at_previous)
    return fit.varistors_cost + sum(chance_cost(length_km / math.sqrt(2 * math.pi), each.error_km) for each in placed)


def chance_cost(spread: float, error: float) -> float:
    """For a quantity of this spread to lie within this standard error of where it is needed."""
    return math.log1p((spread / error) ** 2)


def type_cost(fault_type: str | None) -> float:
    paths = len(faulted_phases(fault_type)) - (fault_type in ("AB", "BC", "CA")) if fault_type else 1
    return FURTHER_PATH * (paths - 1)


def fits_closely(fit: Fit) -> bool:
    """What a rare explanation must do. It has the freedom to fit nearly anything loosely."""
    return fit.close_misfit < CLOSE_MISFIT and fit.freedom > 1
