"""From models and options to the series whose derivatives make a quantity."""
