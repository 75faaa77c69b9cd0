-- Annex 3 Articles 11, 12 and 14(3): the extent of the market and of its network.

SELECT delivery_day, session, count(*) AS zones, count(region) AS flow_based_zones
FROM zones WHERE session <> 'SIDC' GROUP BY ALL;

SELECT delivery_day, session, count(DISTINCT area) AS scheduling_areas, count(*) AS hubs,
    nemo_count(zone, hub, nemo) AS nemos
FROM known_hubs WHERE session <> 'SIDC' GROUP BY ALL;

SELECT delivery_day, session, count(DISTINCT (region, period)) AS ptdf_matrices, count(*) AS ptdf_constraints
FROM cnec_results GROUP BY ALL;

SELECT delivery_day, session, count(*) AS lines FROM line_ends WHERE session <> 'SIDC' GROUP BY ALL;

-- The exchange tables have every pair both ways.
SELECT delivery_day, session, count(DISTINCT (from_area, to_area)) / 2 AS area_lines
FROM area_exchanges WHERE session <> 'SIDC' GROUP BY ALL;

SELECT delivery_day, session, count(DISTINCT (from_zone, from_hub, to_zone, to_hub)) / 2 AS hub_lines
FROM hub_exchanges WHERE session <> 'SIDC' GROUP BY ALL;

SELECT delivery_day, session, line AS subject,
    count(*) FILTER (least(remaining_forward, remaining_backward) < 0.01) AS full_line_periods
FROM flows WHERE session <> 'SIDC' AND remaining_forward IS NOT NULL GROUP BY ALL;
