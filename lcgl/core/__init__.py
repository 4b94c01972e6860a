"""What the three models and the causal layer share."""
