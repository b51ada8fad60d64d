"""Whatever is done to a good input, a parser gives sound blocks or a clear refusal."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.targets import HOMES

AWKWARD = st.sampled_from(
    [b"", b"0", b"-1", b"1e308", b"nan", b",", b"\n", b"\x00\x00", b"\xff\xff\xff\xff", b"\x7f\x80"]
)
EDITS = st.lists(
    st.tuples(st.integers(0, 2000), st.none() | st.integers(0, 6), AWKWARD | st.binary(max_size=4)), max_size=4
)


@pytest.mark.parametrize("name", HOMES)
def test_good_inputs_decode(name):
    assert all(HOMES[name].check(name, seed) for seed in HOMES[name].TARGETS[name][1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", HOMES)
@settings(max_examples=150)
@given(st.integers(0, 20), EDITS)
def test_mutated_inputs(name, seed, edits):
    seeds = HOMES[name].TARGETS[name][1]
    data = bytearray(seeds[seed % len(seeds)])
    for place, replaced, content in edits:
        at = place % len(data)
        data[at : at + (len(content) if replaced is None else replaced)] = content
    HOMES[name].check(name, bytes(data))
