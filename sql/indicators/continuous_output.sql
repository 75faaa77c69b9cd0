-- Annex 4 Article 11. Cancelled trades count nowhere.

CREATE TEMP TABLE standing AS
SELECT delivery_day, session, buy_zone, sell_zone, price,
    quantity * trades.periods * mtu_minutes / 60 AS energy,
    contract_name(clock.time, utc_offset, is_long_day, trades.periods * mtu_minutes, block) AS contract,
    floor((epoch(start) - epoch(trades.time)) / 3600) AS hours_left
FROM trades JOIN continuous USING (delivery_day, session) JOIN clock USING (delivery_day, session, period)
WHERE cancelled_by IS NULL;

CREATE TEMP VIEW touching AS SELECT *, unnest(list_distinct([buy_zone, sell_zone])) AS subject FROM standing;

SELECT delivery_day, session, sell_zone || ' to ' || buy_zone AS subject, contract, sum(energy) AS matched_volume
FROM standing GROUP BY ALL;

SELECT delivery_day, session, sell_zone || ' to ' || buy_zone AS subject, contract, hours_left,
    sum(energy) AS matched_volume_by_lead
FROM standing GROUP BY ALL;

SELECT delivery_day, session, subject, contract, count(*) AS trades FROM touching GROUP BY ALL;

SELECT delivery_day, session, subject, contract, hours_left, count(*) AS trades_by_lead FROM touching GROUP BY ALL;

SELECT delivery_day, session, subject, contract, sum(energy) AS weight, sum(price * energy) / sum(energy) AS weighted_price
FROM touching GROUP BY ALL;

-- A cross-zonal trade touches two zones, so these totals are not the sums of the zones'.
SELECT delivery_day, session,
    count(*) AS trades, count(*) AS trades_by_lead, sum(price * energy) / sum(energy) AS weighted_price
FROM standing GROUP BY ALL;

CREATE TEMP VIEW public_prices AS
SELECT contract_prices.*,
    contract_name(time, utc_offset, is_long_day, contract_prices.periods * mtu_minutes, block) AS contract
FROM contract_prices JOIN continuous USING (delivery_day, session) JOIN clock USING (delivery_day, session, period);

SELECT delivery_day, session, zone AS subject, contract, last_hour_volume AS weight, last_hour_price FROM public_prices;

SELECT delivery_day, session, zone AS subject, contract, spread AS bid_ask_spread FROM public_prices;

-- By border, netted over its lines, against the most that each line offered. No line offered less than it carries.
SELECT delivery_day, session, subject,
    contract_name(time, utc_offset, is_long_day, mtu_minutes, false) AS contract,
    offered AS weight,
    greatest(taken, 0) / offered AS atc_utilisation
FROM (
    SELECT delivery_day, session, period, subject, sum(greatest(offered, taken, 0)) AS offered, sum(taken) AS taken
    FROM (
        SELECT *, unnest([
            {'subject': from_zone || ' to ' || to_zone, 'offered': coalesce(most_forward, forward) - earlier, 'taken': flow},
            {'subject': to_zone || ' to ' || from_zone, 'offered': coalesce(most_backward, backward) + earlier, 'taken': -flow}
        ], recursive := true)
        FROM (SELECT *, auctions + implicit + explicit AS flow FROM capacity_use WHERE forward IS NOT NULL)
        JOIN line_ends USING (delivery_day, session, line)
    )
    GROUP BY ALL
)
JOIN continuous USING (delivery_day, session)
JOIN clock USING (delivery_day, session, period)
WHERE offered >= 0.01;

SELECT delivery_day, session, zone AS subject,
    contract_name(time, utc_offset, is_long_day, mtu_minutes, false) AS contract,
    net_position
FROM net_positions JOIN continuous USING (delivery_day, session) JOIN clock USING (delivery_day, session, period);
