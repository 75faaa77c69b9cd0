-- What several families build on.

CREATE TEMP TABLE auctions AS FROM summary WHERE session <> 'SIDC';

CREATE TEMP TABLE continuous AS FROM summary WHERE session = 'SIDC';

-- Every zone has a row in every count by zone, so that a zone without such orders has 0 and not nothing.
CREATE TEMP TABLE auction_zones AS SELECT delivery_day, session, zone FROM zones WHERE session <> 'SIDC';

CREATE TEMP VIEW curve_orders AS
SELECT curves.*, mtu_minutes / 60 AS hours, merit_order IS NOT NULL AND NOT pun AS merit,
    if(curves.row = curve_results.row, accepted, error('curves and their results are not row for row')) AS accepted
FROM curves POSITIONAL JOIN curve_results;

CREATE TEMP TABLE block_orders AS
FROM (
    SELECT delivery_day, session, block_id, any_value(zone) AS zone, any_value(hub) AS hub,
        any_value(exclusive_group) AS exclusive_group, sum(quantity * mtu_minutes / 60) AS energy
    FROM blocks GROUP BY ALL
) JOIN block_results USING (delivery_day, session, block_id);

CREATE TEMP TABLE complex_heads AS
FROM complex_orders
JOIN complex_results USING (delivery_day, session, demo, order_id)
JOIN (
    SELECT delivery_day, session, order_id,
        sum(quantity * mtu_minutes / 60) AS energy, sum(accepted * mtu_minutes / 60) AS matched_energy
    FROM complex_steps JOIN complex_step_results USING (delivery_day, session, row) GROUP BY ALL
) USING (delivery_day, session, order_id);

CREATE TEMP TABLE line_ends AS SELECT delivery_day, session, line, from_zone, to_zone FROM lines;

CREATE TEMP TABLE known_hubs AS SELECT DISTINCT delivery_day, session, zone, hub, nemo, area FROM hub_positions;

-- A zone without a hub is given one of its own name, which is no NEMO's. Where none is named, there is one.
CREATE TEMP MACRO nemo_count(zone, hub, nemo) AS greatest(count(DISTINCT nemo) FILTER (hub <> zone OR nemo <> zone), 1);

CREATE TEMP TABLE timings AS
SELECT delivery_day, session, map(list(name), list(value)) AS seconds FROM measures WHERE kind = 'seconds' GROUP BY ALL;

-- A span of periods as it reads on the clock in Brussels, with the offset that tells October's two hours apart.
CREATE TEMP TABLE clock AS
SELECT delivery_day, session, period, start,
    strftime(timezone('Europe/Brussels', start), '%H:%M') AS time,
    '+0' || date_diff('hour', timezone('UTC', start), timezone('Europe/Brussels', start)) AS utc_offset,
    periods * mtu_minutes > 1440 AS is_long_day
FROM (
    SELECT *, day_start + to_minutes((period - 1) * mtu_minutes) AS start
    FROM continuous, range(1, periods + 1) AS each_period(period)
);

CREATE TEMP MACRO contract_name(time, utc_offset, is_long_day, minutes, block) AS
time || if(is_long_day AND time LIKE '02:%', utc_offset, '') || ', ' || minutes || ' min' || if(block, ' block', '');
