"""From a name and options to a model: built in, a peer, a user's code, or a file of forecasts."""
