-- Annex 3 Articles 10 and 14(1) and (2): the orders submitted, matched and paradoxically rejected.

SELECT delivery_day, session, zone AS subject,
    count(DISTINCT (period, mtu_minutes, side, price, coalesce(price_end, price))) FILTER (quantity > 0) AS curve_steps,
    coalesce(sum(quantity * hours), 0) AS curve_volume,
    count(*) FILTER (merit AND side = 'buy') AS demand_merit_orders,
    count(*) FILTER (merit AND side = 'sell') AS supply_merit_orders,
    coalesce(sum(quantity * hours) FILTER (merit), 0) AS merit_volume,
    count(DISTINCT (period, price)) FILTER (pun) AS pun_orders,
    coalesce(sum(quantity * hours) FILTER (pun), 0) AS pun_volume,
    count(*) FILTER (merit AND accepted > 0) AS matched_merit_orders,
    count(DISTINCT (period, price)) FILTER (pun AND accepted > 0) AS matched_pun_orders,
    coalesce(sum(accepted * hours), 0) AS matched_curve_volume,
    coalesce(sum(accepted * hours) FILTER (merit), 0) AS matched_merit_volume,
    coalesce(sum(accepted * hours) FILTER (pun), 0) AS matched_pun_volume
FROM auction_zones LEFT JOIN curve_orders USING (delivery_day, session, zone) GROUP BY ALL;

SELECT delivery_day, session, zone AS subject,
    count(block_id) AS blocks,
    coalesce(sum(energy), 0) AS block_volume,
    count(*) FILTER (status = 'accepted') AS matched_blocks,
    coalesce(sum(energy * ratio), 0) AS matched_block_volume,
    count(*) FILTER (paradoxical) AS prbs,
    coalesce(max(delta_price) FILTER (paradoxical), 0) AS max_delta_p,
    coalesce(sum(delta_price * energy) FILTER (paradoxical), 0) AS prb_utility_loss,
    coalesce(sum(energy) FILTER (paradoxical), 0) AS prb_volume
FROM auction_zones
LEFT JOIN (SELECT *, status = 'paradoxically_rejected' AS paradoxical FROM block_orders) USING (delivery_day, session, zone)
GROUP BY ALL;

SELECT delivery_day, session, zone AS subject,
    count(order_id) AS complex_orders,
    coalesce(sum(energy), 0) AS complex_volume,
    count(*) FILTER (status = 'accepted') AS matched_complex_orders,
    coalesce(sum(matched_energy), 0) AS matched_complex_volume,
    count(*) FILTER (paradoxical) AS prmics,
    coalesce(max(delta_price) FILTER (paradoxical), 0) AS max_delta_mic,
    coalesce(sum(delta_price * volume) FILTER (paradoxical), 0) AS prmic_utility_loss,
    coalesce(sum(volume) FILTER (paradoxical), 0) AS prmic_volume
FROM auction_zones
LEFT JOIN (SELECT *, status = 'paradoxically_rejected' AS paradoxical FROM complex_heads) USING (delivery_day, session, zone)
GROUP BY ALL;

SELECT delivery_day, session, count(DISTINCT exclusive_group) AS exclusive_groups FROM block_orders GROUP BY ALL;

-- A family is named by the first of the blocks that its links reach.
WITH RECURSIVE links AS (
    SELECT delivery_day, session, block_id, parent_id FROM blocks WHERE parent_id IS NOT NULL
    UNION SELECT delivery_day, session, block_id, parent_id FROM block_links
), ties(delivery_day, session, block_id, relative) AS (
    FROM links UNION SELECT delivery_day, session, parent_id, block_id FROM links
), reached(delivery_day, session, block_id, origin) AS (
    SELECT delivery_day, session, block_id, block_id FROM ties
    UNION SELECT delivery_day, session, relative, origin FROM reached JOIN ties USING (delivery_day, session, block_id)
    WHERE origin < relative
)
SELECT delivery_day, session, count(DISTINCT family) AS linked_families
FROM (SELECT delivery_day, session, block_id, min(origin) AS family FROM reached GROUP BY ALL) GROUP BY ALL;
