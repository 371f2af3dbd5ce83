"""Rolling-origin backtests, metrics and ranking."""
