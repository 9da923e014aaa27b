"""A module for each ``method=`` that is not local, named after it.

Each has ``sample_by_method(data, options, source)``, which returns a `SampledGrid`.
"""
