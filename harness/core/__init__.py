"""Types, units, parameters and errors that every layer shares."""
