"""The manual against the product."""

import re
import shlex
from pathlib import Path

import pytest

from support.processes import run_command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_getting_started_works_as_written(tmp_path):
    page = (ROOT / "docs" / "getting-started.md").read_text("utf-8")
    (tmp_path / "line.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.S)[1])
    for command in re.search(r"```sh\n(.*?)```", page, re.S)[1].splitlines():
        result = run_command(*shlex.split(command)[1:], cwd=tmp_path)
        assert result.returncode == 0, (command, result.stdout, result.stderr)
    assert re.search(r"BG at (17\.00|16\.99)", result.stdout)
    assert (tmp_path / "fault.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], anchor


def test_every_finding_is_explained():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    source = "".join(path.read_text("utf-8") for path in (ROOT / "rtlocator").rglob("*.py"))
    before_code = r"(?:Finding\(|lessons\.find\(|lone\.unknown\(|Cause\.[A-Z_]+,|(?:opened|closed),)\s*(?:\w+, )?"
    found = set(re.findall(before_code + r'"([a-z0-9_]+)",', source))
    assert len(found) > 50
    assert {code for code in found if f"`{code}`" not in manual} == set()
