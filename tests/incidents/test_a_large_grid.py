"""A grid that is larger than a region, solved in OpenDSS on untransposed towers. No line decides for itself."""

import numpy as np
import pytest

from rtlocator.grid.network import Network
from rtlocator.grid.region import Solver
from rtlocator.incidents.incident import incidents_in
from rtlocator.incidents.verdicts import reports_of
from support.grid_sightings import streams_in, undecided_sightings
from support.opendss_grid import meshed_grid


@pytest.fixture(scope="module")
def mesh():
    return meshed_grid(0, 100, 0.4)


@pytest.mark.parametrize("number", range(4))
def test_one_fault_is_one_incident_that_names_or_lists_its_line(mesh, number):
    grid, event = mesh.settings.grid, mesh.event(np.random.default_rng(number))
    streams = streams_in(grid, event.blocks)
    ends = [(line, {bus: own}) for line in streams for bus, own in streams[line].items()]
    sightings = [each for line, end in ends for each in undecided_sightings(grid, line, end)]
    (incident,) = incidents_in(Solver(Network(grid)), sightings)
    lead, *others = reports_of(grid, incident)
    assert event.fault.line in ({lead.line} if lead.verdict == "internal" else {each.line for each in lead.candidates})
    assert all(each.verdict != "internal" for each in others)
    assert not incident.first.clears(event.fault.line)
