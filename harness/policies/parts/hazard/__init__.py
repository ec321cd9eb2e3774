"""The parts of the `hazard` policy. Each works on 16 objects at once, one in each lane."""
