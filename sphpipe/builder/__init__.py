"""From a model or grid to a field."""
