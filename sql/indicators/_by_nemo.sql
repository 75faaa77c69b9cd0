-- Each NEMO's part of the usages that it sets itself, for Article 12(9)'s sharing of a limit.

WITH orders AS (
    SELECT DISTINCT ON (delivery_day, session, zone, hub, period, mtu_minutes, side, price, price_end)
        delivery_day, session, zone, hub, 'curve_steps' AS indicator
    FROM curves WHERE quantity > 0
    UNION ALL
    SELECT DISTINCT ON (delivery_day, session, block_id) delivery_day, session, zone, hub, 'blocks' FROM blocks
    UNION ALL
    SELECT delivery_day, session, zone, hub, 'complex_orders' FROM complex_orders
    UNION ALL
    SELECT delivery_day, session, zone, hub, 'submitted_orders' FROM events WHERE action = 'add'
)
SELECT session, indicator, coalesce(nemo, hub) AS nemo, count(*) AS usage
FROM (SELECT * REPLACE (coalesce(hub, zone) AS hub) FROM orders)
LEFT JOIN hubs USING (delivery_day, session, zone, hub)
GROUP BY ALL ORDER BY ALL;
