"""The page's view of an event, as one HTML file that needs nothing else."""

import base64
import hashlib
import html
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rtlocator.model.line import Line
from rtlocator.model.report import Outcome
from rtlocator.service.web.view import event_view

ASSETS = Path(__file__).with_name("assets")
_IMPORT = re.compile(r'^import \{[^}]*\} from "\./([\w.]+)";\n', re.MULTILINE)


def render_report_file(line: Line, outcomes: Sequence[Outcome]) -> str:
    return render_views(line.name, [event_view(o.report.to_dict(), line, o.records) for o in outcomes])


def render_views(line_name: str, views: Sequence[dict[str, Any]]) -> str:
    style, script = (ASSETS / "page.css").read_text("utf-8"), _joined_modules("report.js", set())
    reports = [json.dumps(view["report"]) for view in views]
    # With no "<" in it, no name in the data can end its script element.
    data = json.dumps({"line": line_name, "views": views, "reports": reports}).replace("<", "\\u003c")
    policy = f"default-src 'none'; base-uri 'none'; style-src {_digest(style)}; script-src {_digest(script)}"
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Fault report: {html.escape(line_name)}</title>
<style>{style}</style>
</head>
<body class="report-file">
<main id="event"><noscript>Open this report in a browser that runs JavaScript.</noscript></main>
<script type="application/json" id="data">{data}</script>
<script type="module">{script}</script>
</body>
</html>
"""


def _joined_modules(name: str, included: set[str]) -> str:
    """A module after those that it imports. They end up in one scope, so top-level names must be unique."""
    if name in included:
        return ""
    included.add(name)
    source = (ASSETS / name).read_text("utf-8")
    imported = "".join(_joined_modules(other, included) for other in _IMPORT.findall(source))
    return imported + re.sub(r"^export ", "", _IMPORT.sub("", source), flags=re.MULTILINE)


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
