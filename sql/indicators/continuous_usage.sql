-- Annex 4 Articles 8 to 10.

SELECT delivery_day, session,
    1 + (min(mtu_minutes) <= 15)::INT + (min(mtu_minutes) <= 30)::INT + 1 AS products,
    count(*) AS market_areas
FROM zones WHERE session = 'SIDC' GROUP BY delivery_day, session;

SELECT delivery_day, session, zone AS subject,
    if(restriction = 'AON' OR periods > 1, 'block', mtu_minutes || ' min') AS contract,
    count(*) AS submitted_orders,
    sum(quantity * coalesce(periods, 1) * mtu_minutes / 60) AS submitted_volume
FROM events WHERE action = 'add' GROUP BY ALL;

SELECT delivery_day, session, count(*) AS explicit_requests, count(*) FILTER (allocated > 0) AS explicit_allocations
FROM explicit_results GROUP BY ALL;

SELECT delivery_day, session, count(*) AS capacity_changes
FROM (
    SELECT delivery_day, session FROM events WHERE action = 'capacity'
    UNION ALL SELECT delivery_day, session FROM explicit_results WHERE allocated > 0
)
GROUP BY ALL;

SELECT delivery_day, session, nemo_count(zone, hub, nemo) AS trading_nemos, count(DISTINCT area) AS delivery_areas
FROM known_hubs WHERE session = 'SIDC' GROUP BY ALL;

SELECT delivery_day, session,
    count(*) AS interconnectors,
    count(DISTINCT (least(from_zone, to_zone), greatest(from_zone, to_zone))) AS borders
FROM line_ends WHERE session = 'SIDC' GROUP BY ALL;

SELECT delivery_day, session, subject,
    nullif(count(*) FILTER (kind IN ('line ramp', 'line set ramp')), 0) AS line_ramps_binding,
    nullif(count(*) FILTER (kind = 'position ramp'), 0) AS position_ramps_binding,
    nullif(count(*) FILTER (kind = 'position'), 0) AS position_limits_binding
FROM (FROM binding_limits UNION ALL FROM released_limits) GROUP BY ALL;
