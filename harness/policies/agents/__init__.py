"""Online policies that learn."""
