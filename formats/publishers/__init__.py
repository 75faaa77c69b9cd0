"""The files that exchanges and TSOs publish. Each reader turns them into `Delivery` objects, one for each day."""
