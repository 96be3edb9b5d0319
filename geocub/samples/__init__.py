"""The one way in for data: points, series and cells, on their way to a fit or a kriging.

`points` checks a GeoDataFrame of points, and `arrays` the stations in xarray's objects. `series`
arranges either as a table of stations by steps, by the options in `steps`, and `suspects` warns of
values that are no measurements. A kriging takes that table whole. For a fit, `stations` and `cells`
make the `table` that says which feature holds which data. `pooling` takes close data together, and
`gaps` measures the ground between them.

A *long* table has a row for each reading, and columns that give its time. A *wide* table has a row
for each station, and a column for each step. *Traits* are fixed numbers of a station, such as its
height. A feature's *margin* is the strip round it whose stations count too. A *pool* is a group of
close data that count as one, at their mean position. Places are returned on the globe ``datum``.
"""
