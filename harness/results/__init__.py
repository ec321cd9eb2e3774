"""Run records, their store, and the statistics that compare them."""
