"""Values from a model or a grid in one step: only what the points need is computed."""
