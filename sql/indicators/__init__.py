"""The indicators, one SQL file for each family.

A statement gives `delivery_day`, `session` and any of `subject`, `contract`, `hours_left` and `weight`. Each of its
other columns is the indicator of that name in `market.monitoring.catalogue`.
"""
