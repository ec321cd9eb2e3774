"""The one replay loop, and the interface through which it asks a policy."""
