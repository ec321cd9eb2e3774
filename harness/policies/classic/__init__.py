"""Online policies that follow a fixed rule."""
