"""The store's tables, as the steps from each format version to the next. A released step never changes."""

import sqlite3

APPLICATION_ID = 0x52544C43  # "RTLC"

_VERSION_1 = """
CREATE TABLE settings (
    digest TEXT PRIMARY KEY,
    toml TEXT NOT NULL
);
CREATE TABLE events (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    event_id TEXT NOT NULL UNIQUE,
    line TEXT NOT NULL,
    verdict TEXT NOT NULL,
    inception_ns INTEGER NOT NULL,
    stored_ns INTEGER NOT NULL,
    section TEXT,
    distance_km REAL,
    low_km REAL,
    high_km REAL,
    previous_event_id TEXT,
    settings_digest TEXT NOT NULL REFERENCES settings,
    report TEXT NOT NULL
);
CREATE INDEX events_by_line ON events (line, inception_ns);
CREATE INDEX events_by_age ON events (stored_ns);
CREATE INDEX events_by_settings ON events (settings_digest);
CREATE TABLE records (
    event_id TEXT NOT NULL REFERENCES events (event_id) ON DELETE CASCADE,
    position INTEGER NOT NULL,
    terminal TEXT NOT NULL,
    cfg BLOB NOT NULL,
    dat BLOB NOT NULL,
    PRIMARY KEY (event_id, position)
);
CREATE TABLE outbox (
    event_id TEXT NOT NULL REFERENCES events (event_id) ON DELETE CASCADE,
    destination TEXT NOT NULL,
    PRIMARY KEY (event_id, destination)
);
CREATE TABLE found (
    event_id TEXT PRIMARY KEY REFERENCES events (event_id) ON DELETE CASCADE,
    distance_km REAL NOT NULL,
    section TEXT NOT NULL,
    error_km REAL,
    note TEXT NOT NULL
);
CREATE TABLE sources (
    line TEXT NOT NULL,
    terminal TEXT NOT NULL,
    sequence INTEGER NOT NULL,
    r_ohm REAL NOT NULL,
    x_ohm REAL NOT NULL,
    PRIMARY KEY (line, terminal, sequence)
);
"""

_VERSION_2 = """
ALTER TABLE events ADD COLUMN fault_type TEXT;
ALTER TABLE events ADD COLUMN revision INTEGER NOT NULL DEFAULT 1;
ALTER TABLE events ADD COLUMN harmless_kind TEXT;
ALTER TABLE events ADD COLUMN counted_in TEXT;
ALTER TABLE events ADD COLUMN more_alike INTEGER NOT NULL DEFAULT 0;
UPDATE events SET fault_type = json_extract(report, '$.fault_type')
    WHERE json_extract(report, '$.fault_type') IS NOT NULL;
CREATE INDEX events_listed ON events (
    number, event_id, line, verdict, inception_ns, stored_ns, fault_type, distance_km, section, revision, more_alike,
    counted_in
);
CREATE INDEX events_by_verdict ON events (verdict, line, event_id);
CREATE INDEX events_by_kind ON events (line, harmless_kind, inception_ns)
    WHERE harmless_kind IS NOT NULL AND counted_in IS NULL;
CREATE INDEX events_counted ON events (stored_ns) WHERE counted_in IS NOT NULL;
CREATE INDEX faults_by_age ON events (stored_ns) WHERE verdict IN ('internal', 'undetermined');
CREATE INDEX shots ON events (previous_event_id) WHERE previous_event_id IS NOT NULL;
ALTER TABLE outbox RENAME TO outbox_1;
CREATE TABLE outbox (
    event_id TEXT NOT NULL REFERENCES events (event_id) ON DELETE CASCADE,
    destination TEXT NOT NULL,
    revision INTEGER NOT NULL,
    PRIMARY KEY (event_id, destination, revision)
);
INSERT INTO outbox SELECT event_id, destination, 1 FROM outbox_1;
DROP TABLE outbox_1;
CREATE TABLE superseded (
    event_id TEXT NOT NULL REFERENCES events (event_id) ON DELETE CASCADE,
    revision INTEGER NOT NULL,
    report TEXT NOT NULL,
    PRIMARY KEY (event_id, revision)
);
CREATE TABLE acknowledged (
    event_id TEXT PRIMARY KEY REFERENCES events (event_id) ON DELETE CASCADE,
    seen_revision INTEGER NOT NULL,
    operator TEXT NOT NULL,
    time TEXT NOT NULL
);
CREATE TABLE lessons (
    line TEXT PRIMARY KEY,
    lessons TEXT NOT NULL
);
CREATE TABLE memos (
    topic TEXT NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (topic, key)
);
"""

# The events that are there have the age that they had when the last of them was stored.
_VERSION_3 = """
ALTER TABLE found ADD COLUMN operator TEXT NOT NULL DEFAULT '';
ALTER TABLE events ADD COLUMN stored_running_s REAL NOT NULL DEFAULT 0;
UPDATE events SET stored_running_s = (stored_ns - (SELECT max(stored_ns) FROM events)) / 1e9;
CREATE INDEX events_by_stay ON events (stored_running_s, stored_ns, verdict, event_id);
ALTER TABLE events ADD COLUMN incident_id TEXT;
ALTER TABLE events ADD COLUMN leads_incident INTEGER NOT NULL DEFAULT 0;
CREATE INDEX events_by_incident ON events (incident_id) WHERE incident_id IS NOT NULL;
DROP INDEX faults_by_age;
CREATE INDEX faults_by_age ON events (stored_ns) WHERE (verdict IN ('internal', 'undetermined') OR leads_incident);
CREATE TABLE sightings (
    event_id TEXT PRIMARY KEY,
    incident_id TEXT NOT NULL,
    time_ns INTEGER NOT NULL,
    stored_running_s REAL NOT NULL,
    sighting TEXT NOT NULL
);
CREATE INDEX sightings_by_time ON sightings (time_ns);
CREATE INDEX sightings_by_incident ON sightings (incident_id);
CREATE INDEX sightings_by_stay ON sightings (stored_running_s);
CREATE TABLE running (seconds REAL NOT NULL);
INSERT INTO running VALUES (0);
CREATE TABLE lines (
    name TEXT PRIMARY KEY,
    identity TEXT NOT NULL,
    renamed_to TEXT,
    is_away INTEGER NOT NULL DEFAULT 0
);
"""

_STEPS = (_VERSION_1, _VERSION_2, _VERSION_3)
FORMAT_VERSION = len(_STEPS)

# Temporary names hide the file's own, so a reader sees today's tables in a file that it may not change.
_VERSION_1_AS_2 = """
CREATE TEMP VIEW events AS SELECT *, json_extract(report, '$.fault_type') AS fault_type, 1 AS revision,
    NULL AS counted_in, 0 AS more_alike, NULL AS incident_id, 0 AS leads_incident FROM main.events;
CREATE TEMP TABLE superseded (event_id, revision, report);
CREATE TEMP TABLE acknowledged (event_id, seen_revision, operator, time);
"""
_VERSION_2_AS_3 = """
CREATE TEMP VIEW found AS SELECT *, '' AS operator FROM main.found;
CREATE TEMP TABLE lines (name, renamed_to);
CREATE TEMP VIEW IF NOT EXISTS events AS SELECT *, NULL AS incident_id, 0 AS leads_incident FROM main.events;
"""


def version_of(connection: sqlite3.Connection) -> int:
    return connection.execute("PRAGMA user_version").fetchone()[0]


def migrate(connection: sqlite3.Connection) -> None:
    """Brings an empty or older store up to date. Within a transaction, it happens whole or not at all."""
    for step in _STEPS[version_of(connection) :]:
        for statement in step.split(";"):
            connection.execute(statement)
    connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def read_as_current(connection: sqlite3.Connection) -> None:
    if views := (_VERSION_1_AS_2, _VERSION_2_AS_3)[version_of(connection) - 1 :]:
        connection.executescript("".join(["PRAGMA temp_store = MEMORY;", *views]))
