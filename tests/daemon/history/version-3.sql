-- A database of format version 3, as the sqlite3 shell dumps it. Never change this file.
PRAGMA auto_vacuum = INCREMENTAL;
PRAGMA application_id = 1986751853;
PRAGMA user_version = 3;
PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE migrations (
  version INTEGER PRIMARY KEY, applied TEXT NOT NULL, vkmem_version TEXT NOT NULL);
INSERT INTO migrations VALUES(1,'2026-12-21 13:06:19','1.0.0');
INSERT INTO migrations VALUES(2,'2026-12-22 03:35:51','1.0.0');
INSERT INTO migrations VALUES(3,'2026-12-25 10:00:00','1.2.0');
CREATE TABLE spans (
  since INTEGER PRIMARY KEY, until INTEGER NOT NULL, wall_offset INTEGER NOT NULL,
  boot_time INTEGER NOT NULL, boot_id TEXT NOT NULL, began INTEGER);
INSERT INTO spans VALUES(1728000000000000000,1728000010000000000,0,1727999900000000000,'first',NULL);
INSERT INTO spans VALUES(1728000020000000000,1728000030000000000,0,1727999900000000000,'first',NULL);
CREATE TABLE horizon (time INTEGER NOT NULL);
INSERT INTO horizon VALUES(0);
CREATE TABLE gpus (
  id INTEGER PRIMARY KEY, uuid BLOB NOT NULL, name TEXT NOT NULL, driver TEXT NOT NULL, pci TEXT NOT NULL DEFAULT '', drm_primary INTEGER NOT NULL DEFAULT 0, drm_render INTEGER NOT NULL DEFAULT 0, unplaced INTEGER NOT NULL DEFAULT 0, unified INTEGER NOT NULL DEFAULT 0, model INTEGER NOT NULL DEFAULT 0, size INTEGER NOT NULL DEFAULT 0);
INSERT INTO gpus VALUES(0,X'52000000000000000000000000000000','Radeon','driver','',0,0,0,0,0,0);
CREATE TABLE heaps (
  gpu INTEGER, heap INTEGER, size INTEGER NOT NULL, device_local INTEGER NOT NULL,
  PRIMARY KEY (gpu, heap)) WITHOUT ROWID;
INSERT INTO heaps VALUES(0,0,1073741824,1);
INSERT INTO heaps VALUES(0,1,536870912,0);
CREATE TABLE runs (
  id INTEGER PRIMARY KEY, pid INTEGER NOT NULL, uid INTEGER NOT NULL,
  started INTEGER NOT NULL, ended INTEGER NOT NULL, peak INTEGER NOT NULL,
  leaked INTEGER NOT NULL, allocations INTEGER NOT NULL, failures INTEGER NOT NULL,
  folded INTEGER NOT NULL, incomplete INTEGER NOT NULL, name TEXT NOT NULL,
  unit TEXT NOT NULL, application TEXT NOT NULL, engine TEXT NOT NULL,
  source TEXT NOT NULL, device_local_peak INTEGER NOT NULL DEFAULT -1, host_peak INTEGER NOT NULL DEFAULT -1, other_peak INTEGER NOT NULL DEFAULT -1, container TEXT NOT NULL DEFAULT '', pod TEXT NOT NULL DEFAULT '', job TEXT NOT NULL DEFAULT '', spilled_peak INTEGER NOT NULL DEFAULT -1);
INSERT INTO runs VALUES(10,10,1000,1728000002000000000,1728000006500000000,900,70,5,4,3,0,'game','game.service','Game','Engine','driver',-1,-1,-1,'','','',-1);
INSERT INTO runs VALUES(11,11,1001,1728000000000000000,9223372036854775807,900,0,5,4,3,0,'hog','game.service','Game','Engine','driver',-1,-1,-1,'','','',-1);
CREATE TABLE series (
  id INTEGER PRIMARY KEY, run INTEGER NOT NULL, gpu INTEGER NOT NULL,
  heap INTEGER NOT NULL, UNIQUE (run, gpu, heap));
INSERT INTO series VALUES(1,0,-1,-1);
INSERT INTO series VALUES(2,0,0,-1);
INSERT INTO series VALUES(3,0,0,0);
INSERT INTO series VALUES(4,10,0,-1);
INSERT INTO series VALUES(5,11,0,-1);
CREATE TABLE samples (
  series INTEGER, second INTEGER, used INTEGER NOT NULL, peak INTEGER, pss INTEGER,
  shared INTEGER, internal INTEGER, total_peak INTEGER, peak_so_far INTEGER,
  failures_so_far INTEGER, has_device INTEGER, other INTEGER, estimated INTEGER, device_local INTEGER, host INTEGER, spilled INTEGER, incomplete INTEGER, merged_excess INTEGER, merged_low INTEGER,
  PRIMARY KEY (series, second)) WITHOUT ROWID;
INSERT INTO samples VALUES(1,1728000000,700,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO samples VALUES(1,1728000002,800,1600,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO samples VALUES(1,1728000006,700,800,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO samples VALUES(1,1728000020,700,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO samples VALUES(2,1728000000,700,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO samples VALUES(2,1728000002,800,1600,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO samples VALUES(2,1728000006,700,800,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO samples VALUES(2,1728000020,700,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO samples VALUES(3,1728000000,700,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO samples VALUES(3,1728000002,800,1600,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO samples VALUES(3,1728000006,700,800,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO samples VALUES(3,1728000020,700,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO samples VALUES(4,1728000002,100,900,NULL,0,NULL,NULL,900,0,1,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO samples VALUES(4,1728000006,0,100,NULL,0,NULL,NULL,100,0,1,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO samples VALUES(5,1728000000,700,NULL,NULL,0,NULL,NULL,700,0,1,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO samples VALUES(5,1728000020,700,NULL,NULL,0,NULL,NULL,700,0,1,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE chores (
  series INTEGER, stage INTEGER, second INTEGER NOT NULL,
  PRIMARY KEY (series, stage)) WITHOUT ROWID;
INSERT INTO chores VALUES(1,0,1728000000);
INSERT INTO chores VALUES(2,0,1728000000);
INSERT INTO chores VALUES(3,0,1728000000);
INSERT INTO chores VALUES(5,0,1728000000);
INSERT INTO chores VALUES(4,0,1728000002);
INSERT INTO chores VALUES(1,1,1728000000);
INSERT INTO chores VALUES(2,1,1728000000);
INSERT INTO chores VALUES(3,1,1728000000);
INSERT INTO chores VALUES(5,1,1728000000);
INSERT INTO chores VALUES(4,1,1728000002);
INSERT INTO chores VALUES(1,2,1728000000);
INSERT INTO chores VALUES(2,2,1728000000);
INSERT INTO chores VALUES(3,2,1728000000);
INSERT INTO chores VALUES(5,2,1728000000);
INSERT INTO chores VALUES(4,2,1728000002);
CREATE TABLE failures (
  time INTEGER, run INTEGER, last_time INTEGER NOT NULL, count INTEGER NOT NULL,
  gpu INTEGER NOT NULL, heap INTEGER NOT NULL, size INTEGER NOT NULL,
  gpu_used INTEGER NOT NULL, uid INTEGER, last_scene INTEGER NOT NULL DEFAULT 0, sampled INTEGER NOT NULL DEFAULT 0, device_local INTEGER NOT NULL DEFAULT -1, heap_size INTEGER NOT NULL DEFAULT -1, heap_used INTEGER NOT NULL DEFAULT -1, budget INTEGER NOT NULL DEFAULT -1, unused INTEGER NOT NULL DEFAULT -1, unused_is_bound INTEGER NOT NULL DEFAULT 0, by_class INTEGER NOT NULL DEFAULT 0, simulated INTEGER NOT NULL DEFAULT 0, kind INTEGER NOT NULL DEFAULT 0, raised INTEGER NOT NULL DEFAULT 1, capacity INTEGER NOT NULL DEFAULT 0, seconds INTEGER NOT NULL DEFAULT 0, PRIMARY KEY (time, run)) WITHOUT ROWID;
INSERT INTO failures VALUES(1728000005000000000,10,1728000005000000000,1,0,1,5000,800,1000,0,0,-1,-1,-1,-1,-1,0,0,0,0,1,0,0);
CREATE TABLE holders (
  time INTEGER, run INTEGER, rank INTEGER, pid INTEGER NOT NULL, uid INTEGER NOT NULL,
  pss INTEGER NOT NULL, name TEXT NOT NULL, other INTEGER NOT NULL DEFAULT -1, estimated INTEGER NOT NULL DEFAULT -1, device_local INTEGER NOT NULL DEFAULT -1, host INTEGER NOT NULL DEFAULT -1, source TEXT NOT NULL DEFAULT '', rss INTEGER NOT NULL DEFAULT -1, spilled INTEGER NOT NULL DEFAULT -1, PRIMARY KEY (time, run, rank)) WITHOUT ROWID;
INSERT INTO holders VALUES(1728000005000000000,10,0,11,1001,700,'hog',-1,-1,-1,-1,'',-1,-1);
INSERT INTO holders VALUES(1728000005000000000,10,1,10,1000,100,'game',-1,-1,-1,-1,'',-1,-1);
CREATE TABLE scenes (
  time INTEGER, run INTEGER, gpu INTEGER, heap INTEGER, used INTEGER NOT NULL, pss INTEGER,
  shared INTEGER, internal INTEGER, peak_so_far INTEGER, failures_so_far INTEGER,
  has_device INTEGER, other INTEGER, estimated INTEGER, device_local INTEGER, host INTEGER, spilled INTEGER, incomplete INTEGER,
  PRIMARY KEY (time, run, gpu, heap)) WITHOUT ROWID;
CREATE TABLE user_horizons (uid INTEGER PRIMARY KEY, time INTEGER NOT NULL);
CREATE TABLE summaries (
  series INTEGER, second INTEGER, count INTEGER NOT NULL, used INTEGER NOT NULL,
  peak INTEGER, total_peak INTEGER, pss INTEGER, merged_excess INTEGER, merged_low INTEGER,
  PRIMARY KEY (series, second)) WITHOUT ROWID;
CREATE TABLE scanner_changes (time INTEGER PRIMARY KEY, running INTEGER NOT NULL);
INSERT INTO scanner_changes VALUES(1728000000000000000,0);
INSERT INTO scanner_changes VALUES(1728000020000000000,0);
CREATE INDEX runs_by_end ON runs (ended, started, uid, pid, name);
CREATE INDEX chores_by_age ON chores (stage, second);
CREATE INDEX failures_by_end ON failures (last_time, uid);
CREATE TRIGGER gpu_renumbered AFTER UPDATE OF id ON gpus WHEN new.id != old.id BEGIN
  UPDATE OR IGNORE heaps SET gpu = new.id WHERE gpu = old.id;
  UPDATE OR IGNORE series SET gpu = new.id WHERE gpu = old.id;
  UPDATE failures SET gpu = new.id WHERE gpu = old.id;
END;
CREATE TRIGGER run_deleted AFTER DELETE ON runs BEGIN
  DELETE FROM series WHERE run = old.id;
END;
CREATE TRIGGER series_deleted AFTER DELETE ON series BEGIN
  DELETE FROM samples WHERE series = old.id;
  DELETE FROM chores WHERE series = old.id;
END;
CREATE TRIGGER failure_deleted AFTER DELETE ON failures BEGIN
  DELETE FROM holders WHERE time = old.time AND run = old.run;
END;
CREATE VIEW recording_history AS SELECT
  strftime('%Y-%m-%d %H:%M:%f', (since + wall_offset) / 1e9, 'unixepoch') AS since,
  strftime('%Y-%m-%d %H:%M:%f', (until + wall_offset) / 1e9, 'unixepoch') AS until
  FROM spans;
CREATE TRIGGER scene_renumbered AFTER UPDATE OF id ON gpus WHEN new.id != old.id BEGIN
  UPDATE OR IGNORE scenes SET gpu = new.id WHERE gpu = old.id;
END;
CREATE TRIGGER scene_deleted AFTER DELETE ON failures BEGIN
  DELETE FROM scenes WHERE time IN (old.time, old.last_scene);
END;
CREATE TRIGGER summaries_deleted AFTER DELETE ON series BEGIN
  DELETE FROM summaries WHERE series = old.id;
END;
CREATE VIEW scanner_history AS SELECT strftime('%Y-%m-%d %H:%M:%f', (time + ifnull((SELECT wall_offset FROM spans WHERE until >= time ORDER BY since LIMIT 1), 0)) / 1e9, 'unixepoch') AS time, running
  FROM scanner_changes;
CREATE VIEW run_history AS SELECT id AS run, pid, uid, name, nullif(unit, '') AS unit,
  nullif(application, '') AS application, nullif(engine, '') AS engine, source,
  strftime('%Y-%m-%d %H:%M:%f', (started + ifnull((SELECT wall_offset FROM spans WHERE until >= started ORDER BY since LIMIT 1), 0)) / 1e9, 'unixepoch') AS started,
  CASE WHEN ended < 9223372036854775807 THEN strftime('%Y-%m-%d %H:%M:%f', (ended + ifnull((SELECT wall_offset FROM spans WHERE until >= ended ORDER BY since LIMIT 1), 0)) / 1e9, 'unixepoch') END AS ended,
  CASE WHEN source != 'kernel' OR peak OR NOT incomplete THEN peak END AS peak,
  CASE WHEN source != 'kernel' THEN leaked END AS leaked,
  CASE WHEN source != 'kernel' THEN allocations END AS allocations,
  CASE WHEN source != 'kernel' THEN failures END AS failures,
  nullif(device_local_peak, -1) AS device_local_peak, nullif(host_peak, -1) AS host_peak,
  nullif(other_peak, -1) AS other_peak, nullif(container, '') AS container,
  nullif(pod, '') AS pod, nullif(job, '') AS job, nullif(spilled_peak, -1) AS spilled_peak
  FROM runs;
CREATE VIEW usage_history AS SELECT
  strftime('%Y-%m-%d %H:%M:%f', (second * 1000000000 + ifnull((SELECT wall_offset FROM spans WHERE until >= second * 1000000000 ORDER BY since LIMIT 1), 0)) / 1e9, 'unixepoch') AS time,
  nullif(gpu, -1) AS gpu, nullif(heap, -1) AS heap, used, ifnull(peak, used) AS peak,
  ifnull(device_local, used - host) AS device_local, host, spilled
  FROM series JOIN samples ON samples.series = series.id WHERE run = 0 AND heap >= -1;
CREATE VIEW unheld_history AS SELECT
  strftime('%Y-%m-%d %H:%M:%f', (second * 1000000000 + ifnull((SELECT wall_offset FROM spans WHERE until >= second * 1000000000 ORDER BY since LIMIT 1), 0)) / 1e9, 'unixepoch') AS time, other AS unheld
  FROM series JOIN samples ON samples.series = series.id WHERE run = 0 AND heap = -2;
CREATE VIEW process_history AS SELECT
  strftime('%Y-%m-%d %H:%M:%f', (second * 1000000000 + ifnull((SELECT wall_offset FROM spans WHERE until >= second * 1000000000 ORDER BY since LIMIT 1), 0)) / 1e9, 'unixepoch') AS time,
  run, pid, name, gpu, used AS rss, ifnull(samples.peak, used) AS peak,
  ifnull(pss, used) AS pss, shared, internal, other, estimated,
  ifnull(device_local, used - host) AS device_local, host, spilled
  FROM runs JOIN series ON run = runs.id JOIN samples ON samples.series = series.id;
CREATE VIEW failure_history AS SELECT
  strftime('%Y-%m-%d %H:%M:%f', (time + ifnull((SELECT wall_offset FROM spans WHERE until >= time ORDER BY since LIMIT 1), 0)) / 1e9, 'unixepoch') AS time,
  count, run, pid, name, gpu, nullif(heap, -1) AS heap, size, gpu_used,
  (SELECT group_concat(printf('%s (%d): %d', h.name, h.pid, h.pss), ', ') FROM holders h
   WHERE h.time = failures.time AND h.run = failures.run) AS holders,
  nullif(device_local, -1) AS device_local, nullif(heap_size, -1) AS heap_size,
  nullif(heap_used, -1) AS heap_used, nullif(budget, -1) AS budget,
  nullif(unused, -1) AS unused FROM failures JOIN runs ON run = runs.id WHERE kind = 0;
COMMIT;
