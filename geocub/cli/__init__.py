"""The ``geocub`` command: a thin layer over the public calls.

`main` parses the line and reports errors and warnings, and `interruption` ends a command cleanly on
a signal. `rules`, `grids`, `fits`, `kriging` and `demo` each define commands. They share the flags
in `arguments`, open their files with `inputs`, apply ``--sel`` with `selection`, draw with
`pictures`, and write rasters and contours with `exports`. `antimeridian` cuts shapes for GeoJSON.

REGIONS is the file of polygons on the command line, and DATA the file of stations or the grid. The
work is done by `SphericalCubature`, the *accessor* that Python users reach as ``.sphcub``.
"""
