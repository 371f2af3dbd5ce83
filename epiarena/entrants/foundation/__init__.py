"""Networks that others trained on many kinds of series: Chronos and TimesFM."""
