"""Names for a data set's members, as `sv_channels` takes them. SCL gives a phase in several ways, or in none."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence

from rtlocator.formats.scl.members import Member, Node
from rtlocator.formats.sv.channels import FLOAT_SUFFIX, PER_COUNT, SCALE_SIGN

PHASES = ("A", "B", "C", "N", "AB", "BC", "CA")
_PREFIX = re.compile(r"[IU](?:\d\d|nn)([ABCN])")  # 9-2LE's InnATCTR1, IEC 61869-9's I01ATCTR1
_DESCRIPTION = re.compile(
    r"(?<![A-Za-z])(?:[IUV]|[Pp]h(?:ase|s)?[ _]?)([ABCNabcn])(?![A-Za-z])|([ABC])(?:相| [Pp]hase)"
)
_SCALE_TOLERANCE = 1e-6  # tools write 0.001 as the FLOAT32 nearest to it


def channel_names(members: Sequence[Member], wired: Mapping[Node, str]) -> tuple[list[str], bool]:
    """The names, and whether any phase was taken from the order alone. `wired` is from the single-line diagram."""
    names, by_order = [f"other {at + 1}" for at in range(len(members))], False
    for quantity in "IV":
        places = [at for at, member in enumerate(members) if member.quantity == quantity]
        phases = [wired.get(members[at].node) or _stated_phase(members[at]) for at in places]
        usual = _usual_phases([members[at].node_type for at in places])
        if not all(phases) and usual and all(phase in ("", each) for phase, each in zip(phases, usual, strict=True)):
            phases, by_order = usual, True
        repeats, uses = max(Counter(filter(None, phases)).values(), default=0) > 1, Counter[str]()
        for at, phase in zip(places, phases, strict=True):
            uses[phase] += 1
            number = str(uses[phase]) if repeats else ""
            names[at] = f"{quantity}{phase}{number}" if phase else f"{quantity} input {at + 1}"
    return [name + _suffix(member) for name, member in zip(names, members, strict=True)], by_order


def _stated_phase(member: Member) -> str:
    if match := _PREFIX.fullmatch(member.node.prefix):
        return match[1]
    found = {"".join(each).upper() for each in _DESCRIPTION.findall(member.description[:256])}
    return found.pop() if len(found) == 1 else ""


def _usual_phases(node_types: list[str]) -> list[str]:
    """Sets of A, B, C and N, or of A, B and C. Twelve could be either, unless the neutrals have a type of their own."""
    count = len(node_types)
    phase_types = {each for at, each in enumerate(node_types) if at % 4 < 3}
    if count % 4 == 0 and (count % 3 or phase_types.isdisjoint(node_types[3::4])):
        return list("ABCN" * (count // 4))
    return list("ABC" * (count // 3)) if count % 3 == 0 and count % 4 else []


def _suffix(member: Member) -> str:
    usual = 1.0 if member.is_float else PER_COUNT.get({"I": "A", "V": "V"}.get(member.quantity, ""))
    stated = member.per_count
    unusual = usual is not None and stated is not None and not math.isclose(stated, usual, rel_tol=_SCALE_TOLERANCE)
    return FLOAT_SUFFIX * member.is_float + (f"{SCALE_SIGN}{stated:.7g}" if unusual else "")
