-- Annex 4 Article 7.

SELECT delivery_day, session,
    seconds['order_mean'] AS order_time,
    seconds['order_p99'] AS order_time_p99,
    coalesce(executed, 0) / seconds['matching'] AS order_rate,
    seconds['trade_mean'] AS trade_time,
    trades / seconds['matching'] AS trade_rate,
    coalesce(seconds['post_coupling_delay'], seconds['post_coupling']) AS post_coupling_time,
    seconds['book_update_max'] AS book_update_time
FROM continuous
JOIN timings USING (delivery_day, session)
LEFT JOIN (
    SELECT delivery_day, session, count(*) FILTER (status <> 'rejected') AS executed FROM order_results GROUP BY ALL
) USING (delivery_day, session);
