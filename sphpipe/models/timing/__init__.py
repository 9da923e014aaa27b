"""How a model depends on time."""
