-- Annex 3 Articles 10 and 14(1) and (2): the orders submitted, matched and paradoxically rejected.

SELECT delivery_day, session, zone AS subject, coalesce(COLUMNS(* EXCLUDE (delivery_day, session, zone)), 0) AS '\0'
FROM auction_zones LEFT JOIN (
    SELECT delivery_day, session, zone,
        list_unique(list(hash(period, mtu_minutes, side, price + 0, coalesce(price_end, price) + 0)) FILTER (quantity > 0))
            AS curve_steps,
        sum(quantity * hours) AS curve_volume,
        sum(accepted * hours) AS matched_curve_volume
    FROM curve_orders GROUP BY ALL
) USING (delivery_day, session, zone) LEFT JOIN (
    SELECT delivery_day, session, zone,
        count(*) FILTER (merit AND side = 'buy') AS demand_merit_orders,
        count(*) FILTER (merit AND side = 'sell') AS supply_merit_orders,
        sum(quantity * hours) FILTER (merit) AS merit_volume,
        count(DISTINCT (period, price)) FILTER (pun) AS pun_orders,
        sum(quantity * hours) FILTER (pun) AS pun_volume,
        count(*) FILTER (merit AND accepted > 0) AS matched_merit_orders,
        count(DISTINCT (period, price)) FILTER (pun AND accepted > 0) AS matched_pun_orders,
        sum(accepted * hours) FILTER (merit) AS matched_merit_volume,
        sum(accepted * hours) FILTER (pun) AS matched_pun_volume
    FROM curve_orders WHERE merit OR pun GROUP BY ALL
) USING (delivery_day, session, zone);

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
LEFT JOIN (
    -- The alternatives of a group that is full lose nothing.
    SELECT *, status = 'paradoxically_rejected'
        AND (exclusive_group IS NULL OR sum(ratio) OVER (PARTITION BY delivery_day, session, exclusive_group) < 1 - 1e-6)
        AS paradoxical
    FROM block_orders
) USING (delivery_day, session, zone)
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
