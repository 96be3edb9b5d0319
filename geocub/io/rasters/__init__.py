"""Opening grid files as xarray Datasets.

`opening` is the entry. It asks `formats` which library reads a file, and whether the file is whole.
`grib` sorts the messages of a GRIB file into variables.
"""
