"""The distribution of wind farms' total forecast error, given the total forecast."""
