-- From the indicators' rows to one figure a day, and to one for each data set.
--
-- catalogue(indicator, annex, combine)    present(delivery_day, session, annex)
-- members(data_set, session, delivery_day): the days of each set, stored or not

CREATE TEMP MACRO combined(how, value, weight) AS
CASE how WHEN 'sum' THEN sum(value) WHEN 'max' THEN max(value) ELSE sum(value * weight) / nullif(sum(weight), 0) END;

CREATE TEMP TABLE by_subject AS
SELECT delivery_day, session, indicator, subject,
    combined(combine, value, weight) AS figure, sum(weight) AS weights
FROM indicators JOIN catalogue USING (indicator) SEMI JOIN present USING (delivery_day, session)
GROUP BY delivery_day, session, indicator, subject, combine;

-- A stored day without a row for a count had none of it. A day that is not stored has no figure at all.
CREATE TEMP TABLE by_day AS
SELECT delivery_day, session, indicator,
    coalesce(max(figure) FILTER (subject IS NULL), combined(combine, figure, weights), if(combine = 'sum', 0, NULL)) AS value
FROM present JOIN catalogue USING (annex) LEFT JOIN by_subject USING (delivery_day, session, indicator)
GROUP BY delivery_day, session, indicator, combine;

CREATE TEMP TABLE coverage AS
SELECT data_set, session, count(*) AS days_in_set, count(annex) AS days_present
FROM members LEFT JOIN present USING (delivery_day, session) GROUP BY ALL;

CREATE TEMP TABLE by_set AS
SELECT data_set, session, indicator,
    avg(value) AS mean, min(value) AS lowest, max(value) AS highest,
    count(value) AS days_with_value, days_present, days_in_set
FROM coverage
JOIN catalogue ON catalogue.annex = if(session = 'SIDC', 4, 3)
LEFT JOIN (FROM members JOIN by_day USING (delivery_day, session)) USING (data_set, session, indicator)
GROUP BY ALL;

-- A subject's count is spread over all the days present, also those on which it has no row.
CREATE TEMP TABLE by_set_and_subject AS
SELECT data_set, session, indicator, subject,
    if(combine = 'sum', sum(figure) / days_present, avg(figure)) AS mean, max(figure) AS highest,
    count(figure) AS days_with_value, days_present, days_in_set
FROM by_subject JOIN members USING (delivery_day, session) JOIN coverage USING (data_set, session) JOIN catalogue USING (indicator)
WHERE subject IS NOT NULL
GROUP BY data_set, session, indicator, subject, combine, days_present, days_in_set;

CREATE TEMP TABLE by_month_and_lead AS
SELECT date_trunc('month', delivery_day)::DATE AS month, indicator, subject, hours_left, sum(value) AS value
FROM indicators SEMI JOIN present USING (delivery_day, session) WHERE hours_left IS NOT NULL GROUP BY ALL;
