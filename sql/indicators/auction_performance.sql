-- Annex 3 Articles 7(1), 9, 13 and 15. Articles 7(2) and 8 take re-runs.

SELECT delivery_day, session,
    surplus - first_solution_surplus AS surplus_gain,
    if(is_coupled, time_to_first_solution_s, NULL) AS time_to_first_solution,
    first_solution_surplus,
    surplus,
    seconds['reading'] AS reading_time,
    seconds['model'] AS model_time,
    seconds['root_node'] AS root_node_time,
    greatest(time_to_first_solution_s - reading_time - model_time - root_node_time, 0) AS first_dive_time,
    solutions - 1 AS improvements,
    nodes
FROM (
    -- The time that the zones took alone is no time to a solution of the coupled market.
    SELECT *, (delivery_day, session, revision) NOT IN (
        SELECT (delivery_day, session, revision) FROM incidents WHERE kind = 'full decoupling'
    ) AS is_coupled
    FROM auctions
) JOIN timings USING (delivery_day, session);

SELECT delivery_day, session, max(abs(imbalance)) AS largest_imbalance
FROM (
    SELECT delivery_day, session, period, sum(megawatts) AS imbalance
    FROM (
        SELECT delivery_day, session, period, net_position AS megawatts FROM net_positions
        UNION ALL
        SELECT delivery_day, session, period, flow_received - flow FROM zone_exchanges
        UNION ALL
        SELECT delivery_day, session, (period - 1) * width + part, -export
        FROM (
            SELECT fixed_exchanges.*, fixed_exchanges.mtu_minutes // auctions.mtu_minutes AS width
            FROM fixed_exchanges JOIN auctions USING (delivery_day, session)
        ), range(1, width + 1) AS parts(part)
    )
    WHERE session <> 'SIDC' GROUP BY ALL
)
GROUP BY ALL;
