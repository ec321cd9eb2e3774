"""Plans and runs replays, sweeps and reproductions."""
