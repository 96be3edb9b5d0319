"""How results are labelled, and how they become columns of a frame or layers of a map.

`layout` labels the flat slices of the numerical code again. `selection` translates the labels that
a user gives to ``sel`` into those that a coordinate holds. `columns` joins a result to the frame of
its regions, and `layers` prepares it for a map.

A *result by region* is a pandas object on the frame's index, or an xarray object with the dimension
``region``. A *layer* is one quantity, such as a mean or its error, as a table of regions by panels.
A *panel* is one small map, for one step of the dimension ``col``.
"""
