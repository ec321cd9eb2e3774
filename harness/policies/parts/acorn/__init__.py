"""The pieces of ACORN. Only `network`, `losses` and `learner` import torch."""
