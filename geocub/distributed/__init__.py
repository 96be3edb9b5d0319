"""The accessor on dask-geopandas frames.

`hook` registers it when dask-geopandas is imported. `partitions` is the accessor, which sends its
`calls` through the ordinary one. `grids` does so for the methods that return xarray objects.
"""
