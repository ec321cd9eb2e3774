"""What the admission agents of the two SMDP papers, and their baselines, have in common."""
