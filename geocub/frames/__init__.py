"""Rules, triangles and integrals for every row of a frame.

This is the layer between the accessor and `geocub.cubature`, which knows only arrays. `callables`
wraps and checks a user's function. `rules` and `minimal` build rules and lay them out as
GeoDataFrames, and `integrals` integrates functions and finds centres of area. Warnings and errors
get their row labels here.

*Group* is a word of `geocub.geometry`.
"""
