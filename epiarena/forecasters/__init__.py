"""The Forecaster interface and the models that need nothing beyond it."""
