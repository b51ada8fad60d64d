-- A store as format version 2 wrote it. Never regenerate this: a new version gets a file of its own.
PRAGMA application_id = 1381256259;
PRAGMA user_version = 2;
BEGIN TRANSACTION;
CREATE TABLE acknowledged (
    event_id TEXT PRIMARY KEY REFERENCES events (event_id) ON DELETE CASCADE,
    seen_revision INTEGER NOT NULL,
    operator TEXT NOT NULL,
    time TEXT NOT NULL
);
INSERT INTO "acknowledged" VALUES('e1',2,'Ana','2026-12-20T07:21:07.264556245Z');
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
, fault_type TEXT, revision INTEGER NOT NULL DEFAULT 1, harmless_kind TEXT, counted_in TEXT, more_alike INTEGER NOT NULL DEFAULT 0);
INSERT INTO "events" VALUES(1,'e1','main','internal',1767225600100000001,1797751267234847597,'S-R',12.45,12.25,1.26499999999999985784e+01,NULL,'1c5d27a78790b80e8033593076b1ba9e50c9c6eade1c0f3c021cf3022c1e511e','{"schema": 1, "event_id": "e1", "line": "main", "stage": "update", "verdict": "internal", "inception_ns": 1767225600100000001, "fault_type": "AG", "distance_km": 12.45, "section": "S-R", "section_kind": "overhead", "interval_km": [12.25, 12.65], "sync_angle_deg": null, "fault_resistance_ohm": null, "method": "two_ended", "estimates": [{"method": "two_ended", "distance_km": 12.45}], "passed_over": [], "candidates": [], "patrol": null, "previous_event_id": null, "findings": [], "analysis": null, "open_phases": null, "other_faults": [], "revision": 2, "inception_time": "2026-01-01T00:00:00.100000001Z"}','AG',2,NULL,NULL,0);
CREATE TABLE found (
    event_id TEXT PRIMARY KEY REFERENCES events (event_id) ON DELETE CASCADE,
    distance_km REAL NOT NULL,
    section TEXT NOT NULL,
    error_km REAL,
    note TEXT NOT NULL
);
INSERT INTO "found" VALUES('e1',12.4,'S-R',0.05,'Flashed insulator');
CREATE TABLE lessons (
    line TEXT PRIMARY KEY,
    lessons TEXT NOT NULL
);
INSERT INTO "lessons" VALUES('main','{"version": 1}');
CREATE TABLE memos (
    topic TEXT NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (topic, key)
);
INSERT INTO "memos" VALUES('main/S/folder:S','a.cfg','{"v": 1, "stamp": [1, 2], "digest": "ab"}');
CREATE TABLE outbox (
    event_id TEXT NOT NULL REFERENCES events (event_id) ON DELETE CASCADE,
    destination TEXT NOT NULL,
    revision INTEGER NOT NULL,
    PRIMARY KEY (event_id, destination, revision)
);
INSERT INTO "outbox" VALUES('e1','mqtt://127.0.0.1:1883/faults',1);
INSERT INTO "outbox" VALUES('e1','mqtt://127.0.0.1:1883/faults',2);
CREATE TABLE records (
    event_id TEXT NOT NULL REFERENCES events (event_id) ON DELETE CASCADE,
    position INTEGER NOT NULL,
    terminal TEXT NOT NULL,
    cfg BLOB NOT NULL,
    dat BLOB NOT NULL,
    PRIMARY KEY (event_id, position)
);
INSERT INTO "records" VALUES('e1',0,'S',X'2C72746C6F6361746F722C323031330D0A362C36412C30440D0A312C726F6C653A76612C2C2C562C312E302C302C302C2D332E344533382C332E344533382C312C312C500D0A322C726F6C653A76622C2C2C562C312E302C302C302C2D332E344533382C332E344533382C312C312C500D0A332C726F6C653A76632C2C2C562C312E302C302C302C2D332E344533382C332E344533382C312C312C500D0A342C726F6C653A69612C2C2C412C312E302C302C302C2D332E344533382C332E344533382C312C312C500D0A352C726F6C653A69622C2C2C412C312E302C302C302C2D332E344533382C332E344533382C312C312C500D0A362C726F6C653A69632C2C2C412C312E302C302C302C2D332E344533382C332E344533382C312C312C500D0A302E300D0A310D0A343030302E302C340D0A30312F30312F323032362C30303A30303A30302E3030303030303030310D0A30312F30312F323032362C30303A30303A30302E3030303030303030310D0A464C4F415433320D0A310D0A302C300D0A2C300D0A',X'0100000000000000E075FB42D81A04C30D1B2044DCCCD142D7EA05C42BCCB4430200000090D003000000A3442EC56C440EEF2FC47D2D9EC491D11BC4CE4D25420300000020A107007E5011C5AACA5AC326BD9BC41C1137C4931008C46C269EC304000000B0710B00B5D0CD436E508244E08800C3D5CEAA44764C26C44AC1AF43');
INSERT INTO "records" VALUES('e1',1,'R',X'2C72746C6F6361746F722C323031330D0A362C36412C30440D0A312C726F6C653A76612C2C2C562C312E302C302C302C2D332E344533382C332E344533382C312C312C500D0A322C726F6C653A76622C2C2C562C312E302C302C302C2D332E344533382C332E344533382C312C312C500D0A332C726F6C653A76632C2C2C562C312E302C302C302C2D332E344533382C332E344533382C312C312C500D0A342C726F6C653A69612C2C2C412C312E302C302C302C2D332E344533382C332E344533382C312C312C500D0A352C726F6C653A69622C2C2C412C312E302C302C302C2D332E344533382C332E344533382C312C312C500D0A362C726F6C653A69632C2C2C412C312E302C302C302C2D332E344533382C332E344533382C312C312C500D0A302E300D0A310D0A343030302E302C340D0A30312F30312F323032362C30303A30303A30302E3030303030303030310D0A30312F30312F323032362C30303A30303A30302E3030303030303030310D0A464C4F415433320D0A310D0A302C300D0A2C300D0A',X'0100000000000000C7CAAC4390674D44F237A54308E5A2C4C7566244F22FDF430200000090D00300023D06C48F4711444449B643F6109343C060E341A2AD08440300000020A10700101D38C4F2E822C3460FF1C328B6154470E31E42773A92C304000000B0710B00247A43C49B9880C35F4602412CCD89C30BC2A1445BAE7B44');
CREATE TABLE settings (
    digest TEXT PRIMARY KEY,
    toml TEXT NOT NULL
);
INSERT INTO "settings" VALUES('114b644861e8c69a82abb9495ab497ef97c9ee80c192e4a30d634c9918779a55','[lines.main]
frequency_hz = 50.0
voltage_kv = 400.0
rotation = "ABC"

[lines.main.tolerances]
voltage_percent = 0.5
current_percent = 1.0
z1_percent = 2.0
z0_percent = 10.0
source_percent = 10.0

[[lines.main.sections]]
from = "S"
to = "R"
kind = "overhead"
length_km = 100.0
z1_ohm_per_km = [0.028, 0.315]
z0_ohm_per_km = [0.26, 0.95]
c1_nf_per_km = 11.5
c0_nf_per_km = 8.0
wave_speed_km_per_s = 298000.0

[lines.main.terminals.S]

[lines.main.terminals.R]
');
INSERT INTO "settings" VALUES('1c5d27a78790b80e8033593076b1ba9e50c9c6eade1c0f3c021cf3022c1e511e','# The sources at S were measured in earlier events.
[lines.main]
frequency_hz = 50.0
voltage_kv = 400.0
rotation = "ABC"

[lines.main.tolerances]
voltage_percent = 0.5
current_percent = 1.0
z1_percent = 2.0
z0_percent = 10.0
source_percent = 10.0

[[lines.main.sections]]
from = "S"
to = "R"
kind = "overhead"
length_km = 100.0
z1_ohm_per_km = [0.028, 0.315]
z0_ohm_per_km = [0.26, 0.95]
c1_nf_per_km = 11.5
c0_nf_per_km = 8.0
wave_speed_km_per_s = 298000.0

[lines.main.terminals.S]

[lines.main.terminals.R]

[lines.main.sources.S]
z1_ohm = [1.0, 10.0]
');
CREATE TABLE sources (
    line TEXT NOT NULL,
    terminal TEXT NOT NULL,
    sequence INTEGER NOT NULL,
    r_ohm REAL NOT NULL,
    x_ohm REAL NOT NULL,
    PRIMARY KEY (line, terminal, sequence)
);
INSERT INTO "sources" VALUES('main','S',1,1.0,10.0);
CREATE TABLE superseded (
    event_id TEXT NOT NULL REFERENCES events (event_id) ON DELETE CASCADE,
    revision INTEGER NOT NULL,
    report TEXT NOT NULL,
    PRIMARY KEY (event_id, revision)
);
INSERT INTO "superseded" VALUES('e1',1,'{"schema": 1, "event_id": "e1", "line": "main", "stage": "final", "verdict": "internal", "inception_ns": 1767225600100000001, "fault_type": "AG", "distance_km": 12.5, "section": "S-R", "section_kind": "overhead", "interval_km": [12.3, 12.7], "sync_angle_deg": null, "fault_resistance_ohm": null, "method": "two_ended", "estimates": [{"method": "two_ended", "distance_km": 12.5}], "passed_over": [], "candidates": [], "patrol": null, "previous_event_id": null, "findings": [], "analysis": {"sources": {"S": {"z1_ohm": [1.0, 10.0]}}}, "open_phases": null, "other_faults": [], "revision": null, "inception_time": "2026-01-01T00:00:00.100000001Z"}');
CREATE INDEX events_by_line ON events (line, inception_ns);
CREATE INDEX events_by_age ON events (stored_ns);
CREATE INDEX events_by_settings ON events (settings_digest);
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
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('events',2);
COMMIT;
