"""The table's rules, over every combination of facts."""

import itertools

from rtlocator.decision.verdict import HARMLESS, Facts, verdict_of
from rtlocator.location.result import Cause

WINDOWS = [frozenset(causes) for count in range(5) for causes in itertools.combinations(Cause, count)]
EVERY = [Facts(*facts) for facts in itertools.product(WINDOWS, (False, True), (False, True), Cause, (False, True))]


def test_a_harmless_verdict_needs_evidence():
    for facts in EVERY:
        by_phasors = facts.windows and facts.windows <= HARMLESS and facts.is_whole
        assert verdict_of(facts) not in ("external", "no_fault") or by_phasors or facts.waves in HARMLESS, facts


def test_a_window_with_a_fault_on_the_line_is_never_outvoted():
    assert {verdict_of(facts) for facts in EVERY if Cause.FAULT_ON_LINE in facts.windows} == {"internal"}


def test_an_early_fault_is_never_left_undetermined():
    assert "undetermined" not in {verdict_of(facts) for facts in EVERY if facts.was_reported}
