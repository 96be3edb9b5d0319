"""The accessor on dask-geopandas frames.

`hook` registers it when dask-geopandas is imported, and `partitions` is the accessor.
"""
