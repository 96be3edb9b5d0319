"""Writing what the commands compute: whole or not at all, and never over an input.

`checks` refuses an output before the work is done. `tables` writes results by region as CSV or
netCDF, and `layers` writes geometries. `columns` adds results to the regions' own layer.

A *layer* is a table with geometries in a GIS file. A *long table* has a row for each region and
step.
"""
