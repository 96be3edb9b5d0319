"""From a column of geometries to regions of the sphere, their areas and their triangles."""
