"""From coordinates as people write them to degrees north and east, metres and UTC.

The command, `Field.assign`, `Field.evaluate` and the xarray accessor all come through here.
"""
