"""The command line. Commands parse, delegate and print."""
