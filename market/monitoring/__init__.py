"""The vocabulary of monitoring: indicators, data sets, products, measures and requests for change."""
