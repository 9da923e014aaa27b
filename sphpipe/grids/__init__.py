"""Grid geometry, band limits, resampling and tiling."""
