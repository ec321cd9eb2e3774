"""Every policy that ships with harness, and the registry that finds them and users' own."""
