"""The page on a simulated fault that went through the whole pipeline."""

import pytest
from playwright.sync_api import expect

from rtlocator.simulation.scenario import Fault, Scenario
from support.lines import mixed_line
from support.whole_outcomes import located_outcomes

CROSSING_X = """([one, other]) => {
    const at = (path, x) => {
        let [low, high] = [0, path.getTotalLength()];
        while (high - low > 0.01) {
            const middle = (low + high) / 2;
            [low, high] = path.getPointAtLength(middle).x < x ? [middle, high] : [low, middle];
        }
        return path.getPointAtLength(low).y;
    };
    const { x, width } = one.getBBox();
    const gaps = Array.from({ length: width }, (_, px) => Math.abs(at(one, x + px) - at(other, x + px)));
    return x + gaps.indexOf(Math.min(...gaps));
}"""


def test_every_drawing_agrees_with_the_located_place(site, page):
    line = mixed_line()
    fault = Fault(distance_km=18.4, resistance_ohm=12.0)
    (outcome,) = located_outcomes(line, Scenario(faults=(fault,), rate_hz=500_000, duration_s=0.22, locked=True))
    site.publish(outcome, line)
    page.goto(site.url)

    assert float(page.inner_text(".distance strong")) == pytest.approx(18.4, abs=0.1)
    expect(page.locator(".estimates tr")).to_have_count(len(outcome.report.estimates))
    expect(page.locator(".profiles .curve")).to_have_count(2)
    marked_x = float(page.get_attribute(".profiles .fault-mark", "x1"))
    assert page.eval_on_selector_all(".profiles .curve", CROSSING_X) == pytest.approx(marked_x, abs=3)

    expect(page.locator(".bewley .arrival:not(.later)")).to_have_count(2)
    ray_ends = page.eval_on_selector_all(
        ".bewley .curve:not(.echo)", "rays => rays.map(r => [r.x2.baseVal.value, r.y2.baseVal.value])"
    )
    for dot in page.locator(".bewley .arrival:not(.later)").all():
        assert pytest.approx([float(dot.get_attribute(name)) for name in ("cx", "cy")], abs=2) in ray_ends

    page.get_by_role("button", name="Wavefront").click()
    expect(page.locator(".wave-label > small")).to_have_text(["500 kHz"] * 4)
    for words in ("Sequence of events", "Pole open", "Source impedances", "∠"):
        expect(page.locator(".lessons")).to_contain_text(words)
    assert not any(word in page.inner_text("main") for word in ("NaN", "undefined", "null", "[object"))
