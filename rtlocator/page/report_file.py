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
from rtlocator.page.view import event_view
from rtlocator.store.history import StoredEvent

ASSETS = Path(__file__).with_name("assets")
_IMPORT = re.compile(r'^import \{[^}]*\} from "\./([\w.]+)";\n', re.MULTILINE)


def render_report_file(line: Line, outcomes: Sequence[Outcome]) -> str:
    return render_views(line.name, [_view(line, outcome) for outcome in outcomes])


def render_views(line_name: str, views: Sequence[dict[str, Any]]) -> str:
    style, script = (ASSETS / "page.css").read_text("utf-8"), _joined_modules("report.js", set())
    reports = [json.dumps(view["report"]) for view in views]
    # With no "<" in it, no name in the data can end its script element.
    data = json.dumps({"views": views, "reports": reports}).replace("<", "\\u003c")
    policy = f"default-src 'none'; base-uri 'none'; style-src {_digest(style)}; script-src {_digest(script)}"
    results = "".join(map(_result, views))
    nothing = f'<p class="empty">No event was found in these records of {html.escape(line_name)}.</p>'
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
<main id="event">{results or nothing}</main>
<script type="application/json" id="data">{data}</script>
<script type="module">{script}</script>
</body>
</html>
"""


def _view(line: Line, outcome: Outcome) -> dict[str, Any]:
    return event_view(StoredEvent(outcome.report.to_dict(), None, "", ()), line, outcome.records)


def _result(view: dict[str, Any]) -> str:
    """Plain markup that reads well even in a mail program's preview, which runs no script and may drop the styles."""
    report, summary = view["report"], view["summary"]

    def text(*parts: str | None, between: str = " ") -> str:
        return html.escape(between.join(filter(None, parts)))

    def row(label: str, value: str, detail: str | None = None, map_url: str | None = None) -> str:
        link = f' <a href="{text(map_url)}">Map</a>' if map_url else ""
        return f"<tr><th>{text(label)}</th><td>{text(value, detail, between=' · ')}{link}</td></tr>"

    rows = [
        row("Inception", f"{report['inception_time'][:23].replace('T', ' ')} UTC"),
        *(row(**fact) for fact in summary["facts"]),
        *(row("Reclosed onto the fault", shot["inception_time"][11:23], shot["result"]) for shot in view["shots"][1:]),
        *(row(finding["title"], finding["message"]) for finding in summary["findings"]),
        *(row("Remark", remark) for remark in summary["remarks"]),
    ]
    return f"""<article class="event {text(report["verdict"])}"><section class="card summary plain">
<h1>{text(report["line"], summary["verdict"], between=": ")}</h1>
<p class="distance"><strong>{text(summary["figure"])}</strong> {text(summary["unit"])}
<small>{text(summary["interval"])}</small></p>
<table>{"".join(rows)}</table>
<p class="note">Event {text(report["event_id"])}. A browser that runs JavaScript also shows its diagrams.</p>
</section></article>"""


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
