import csv
import io
import json
import shlex
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from rtlocator.cli.commands.events import register
from rtlocator.model.errors import RtlocatorError
from rtlocator.model.report import Outcome, Patrol
from rtlocator.settings.writer import line_toml
from support.lines import overhead_line, three_terminal_line
from support.processes import run_command
from support.stored_events import DAY_NS, INCEPTION_NS, made_outcome, noise_block, save


@pytest.fixture
def settings(tmp_path):
    path = tmp_path / "service.toml"
    path.write_text(line_toml(overhead_line()))
    return path


@pytest.fixture
def events(settings):
    app = typer.Typer()
    register(app)

    def run(*arguments):
        result = CliRunner().invoke(app, [str(settings), *map(str, arguments)], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return run


@pytest.fixture
def three_events(store):
    return [
        save(store, made_outcome("a", 12.5, samples=20)),
        save(store, made_outcome("b", None, verdict="external", inception_ns=INCEPTION_NS + DAY_NS)),
        save(store, made_outcome("c", 70.0, line="retired", inception_ns=INCEPTION_NS + 2 * DAY_NS)),
    ]


def test_json_is_the_published_reports_and_nothing_else(settings, three_events):
    result = run_command("events", settings, "--json")
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.splitlines() == [report.to_json() for report in three_events]


def test_before_the_service_has_ever_run(events):
    assert events("--json") == ""
    assert "No events" in events()
    assert "No fault has been confirmed" in events("--accuracy")


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--line main", "ab"),
        ("--line retired", "c"),
        ("--verdict internal", "ac"),
        ("--since 2026-01-02", "bc"),
        ("--until 2026-01-02", "a"),
        ("--until 2026-01-02T00:30-01:00", "ab"),
        ("--since 0001-01-01 --until 9999-01-01", "abc"),
        ("--limit 2", "bc"),
        ("--line main --limit 1", "b"),
        ("--event b", "b"),
    ],
)
def test_filters(events, three_events, arguments, expected):
    assert "".join(json.loads(row)["event_id"] for row in events("--json", *arguments.split()).splitlines()) == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--line mian", "no line.*mian.*main"),
        ("--verdict fault", "not one of internal"),
        ("--since 01/02/2026", "--since.*2025-03-01"),
        ("--event zzz", "no event has the id 'zzz'"),
        ("--json --csv", "cannot be used together"),
        ("--found-km 3", "needs --event"),
        ("--event a --note x", "go with --found-km"),
        ("--event a --found-km 101", "101 km is not on line 'main'"),
        ("--event a --found-km nan", "not on line"),
        ("--event a --found-km 3 --section X", "no section 'X'; it has 'S-R'"),
        ("--event a --found-km 3 --note S\udcfcd", "not UTF-8"),
        ("--export /dev/null/x", "cannot export"),
    ],
)
def test_mistakes_are_explained(events, three_events, arguments, message):
    with pytest.raises(RtlocatorError, match=message):
        events(*arguments.split())


def test_the_table_keeps_names_as_text_and_ids_whole(events, store):
    long_id = "x" * 120
    store.save(made_outcome(long_id, line="[red]a[/b]\x1b[2J:smile:"), "", [])
    row = events().splitlines()[3].split()
    assert row[:2] == ["2026-01-01", "00:00:00.100"]
    assert row[2:] == ["[red]a[/b]\ufffd[2J:smile:", "internal", "AG", "12.500", "S-R", "-", long_id]


def test_csv_keeps_numbers_and_disarms_formulas(events, store):
    patrol = Patrol("a;=1+1", "", "", None, None)
    save(store, made_outcome("=cmd()", sync_angle_deg=-15.0, method="\t@SUM(1)", patrol=patrol))
    events("--event", "=cmd()", "--found-km", 13, "--note", '-Süd, "nest"\n+1')
    text = events("--csv")
    assert text.startswith("\ufeff")
    (row,) = csv.DictReader(io.StringIO(text[1:]), quoting=csv.QUOTE_NONNUMERIC)
    assert (row["sync_angle_deg"], row["error_km"], row["interval_low_km"]) == (-15, -0.5, 12.3)
    assert (row["event_id"], row["method"], row["nearest_tower"]) == ("'=cmd()", "' @SUM(1)", "a;'=1+1")
    assert row["note"] == '\'-Süd, "nest" +1'


def test_export_stays_in_its_folder_whatever_the_names(events, store, tmp_path):
    for event_id in ("../../up", "..", "__/__/up"):
        save(store, Outcome(made_outcome(event_id).report, {"../S": (noise_block(9),)}))
    target = tmp_path / "deep" / "er" / "out"
    commands = [shlex.split(row) for row in events("--export", target).splitlines()]
    written = [path for path in (tmp_path / "deep").rglob("*") if path.is_file()]
    assert len(written) == 3 * 4
    assert {path.parent.parent for path in written} == {target}
    assert all(Path(command[3].removeprefix("../S=")) in written for command in commands)


def test_true_error_over_time(events, store, three_events):
    save(store, made_outcome("d", 40.0, inception_ns=INCEPTION_NS - DAY_NS))
    events("--event", "a", "--found-km", 50)
    assert "error +0.100 km" in events("--event", "a", "--found-km", 12.4, "--note", "corrected")
    events("--event", "d", "--found-km", 40.5)
    assert "not located" in events("--event", "b", "--found-km", 99)

    line = json.loads(events("--accuracy", "--json"))
    faults = [(fault["event_id"], fault["error_km"], fault["within_interval"]) for fault in line.pop("faults")]
    assert faults == [("d", -0.5, False), ("a", 0.1, True), ("b", None, None)]
    counts = {"line": "main", "confirmed": 3, "located": 2, "within_interval": 1}
    assert line == {**counts, "mean_error_km": -0.2, "mean_abs_error_km": 0.3, "worst_error_km": -0.5}
    assert "mean error -0.200 km" in events("--accuracy")
    assert events("--event", "a", "--json").strip() == three_events[0].to_json()


def test_the_wrong_branch_counts_as_the_way_round(events, store):
    save(store, made_outcome("t", 50.0, section="J-R"), line=three_terminal_line())
    with pytest.raises(RtlocatorError, match="branches 'J-R' and 'J-T'"):
        events("--event", "t", "--found-km", 50)
    assert "error +10.000 km" in events("--event", "t", "--found-km", 40)
    assert "error +20.000 km" in events("--event", "t", "--found-km", 50, "--section", "J-T")
    assert json.loads(events("--accuracy", "--json"))["within_interval"] == 0


def test_a_store_is_listed_without_its_settings_and_with_what_became_of_each_event(store, data_dir):
    save(store, made_outcome("a", None, verdict="undetermined"))
    save(store, made_outcome("a", stage="update"))
    save(store, made_outcome("far", inception_ns=222 * 10**18))
    app = typer.Typer()
    register(app)
    rows = CliRunner().invoke(app, ["--data-dir", str(data_dir)]).stdout.splitlines()
    assert rows[3].split()[3:] == ["internal", "AG", "12.500", "S-R", "-", "a", "revision", "2"]
    assert rows[4].split()[0] == "9004-11-25"
    assert "holds no events.sqlite3" in str(CliRunner().invoke(app, ["--data-dir", str(data_dir / "x")]).exception)
    assert "--data-dir" in str(CliRunner().invoke(app, []).exception)
