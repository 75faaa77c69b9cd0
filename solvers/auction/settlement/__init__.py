"""From a selection of orders to its one result: volumes, flows and prices, by the market's tie rules."""
