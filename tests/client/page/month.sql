-- Gives a new history 50 runs with a sample for each 10 minutes of the last 30 days.
-- Run 7 leaks, and run 1 spikes once a day, a little higher each time.
CREATE TEMP TABLE clock AS SELECT min(since) / 1000000000 - 30 * 86400 AS start FROM spans;
CREATE TEMP TABLE steps AS
    WITH RECURSIVE n (n) AS (VALUES (0) UNION ALL SELECT n + 1 FROM n WHERE n < 4318) SELECT n FROM n;

INSERT INTO spans (since, until, wall_offset, boot_time, boot_id)
    SELECT start * 1000000000, (start + 4319 * 600) * 1000000000, 0, 0, 'earlier' FROM clock;
INSERT INTO gpus (id, uuid, name, driver, size)
    VALUES (0, randomblob(16), 'Large GPU', 'driver', 48 << 30);
INSERT INTO runs (id, pid, uid, started, ended, peak, leaked, allocations, failures, folded,
                  incomplete, name, unit, application, engine, source)
    SELECT n, 1000 + n, 0, start * 1000000000, (start + 4319 * 600) * 1000000000, 0, 0, 0, 0, 0, 0,
           iif(n = 7, 'HOSTILE', 'worker-' || n), '', '', '', 'driver'
    FROM steps, clock WHERE n BETWEEN 1 AND 50;
INSERT INTO series SELECT 100 + id, id, 0, -1 FROM runs;

INSERT INTO samples (series, second, used, peak)
    SELECT 100 + id, start + n * 600, (100 + 4 * id + n * id % 37 + iif(id = 7, n, 0)) << 20,
           iif(id = 1 AND n % 144 = 0 AND n, 30000 << 20, NULL)
    FROM runs, steps, clock;
INSERT INTO series VALUES (99, 0, 0, -1);
INSERT INTO samples (series, second, used, peak)
    SELECT 99, second, sum(used), iif(max(peak), (40000 + (second - start) / 86400) << 20, NULL)
    FROM samples, clock WHERE series > 100 GROUP BY second;
