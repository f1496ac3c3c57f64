"""One reader for tables of pools, flows and measurements, as people really save them."""
