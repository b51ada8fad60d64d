"""What a line keeps from one event for the next."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rtlocator.decision.decide import Decision
from rtlocator.decision.study import History
from rtlocator.decision.wiring.options import Wiring
from rtlocator.decision.wiring.search import was_switched_off
from rtlocator.location.result import Cause
from rtlocator.model.line import Source


def learn(history: History, decision: Decision, analysis: Mapping[str, Any]) -> History:
    sources = dict(history.sources)
    for name, measured in analysis.get("sources", {}).items():
        if (z1_ohm := measured.get("z1_ohm") or measured.get("z2_ohm")) is not None:
            known = sources.get(name)
            sources[name] = Source(z1_ohm, measured.get("z0_ohm") or (known.z0_ohm if known else None))
    sources |= decision.evidence.line.sources
    return replace(history, sources=sources, wirings={**history.wirings, **_proven_wirings(decision)})


def _proven_wirings(decision: Decision) -> dict[str, Wiring]:
    """Those under which both the load and the event were explained, with no rival."""
    if (account := decision.account) is None or account.cause is Cause.UNKNOWN:
        return {}
    study = account.best.study
    is_unrivalled = all(rival.study.setup.wirings == study.setup.wirings for rival in account.rivals)
    if not is_unrivalled or not study.corrected.has_prefault or was_switched_off(study.line, study.corrected):
        return {}
    return dict(zip(study.terminals, study.setup.wirings or [Wiring()] * len(study.terminals), strict=True))
