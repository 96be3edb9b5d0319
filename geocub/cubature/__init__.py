"""Cubature on meshes of the sphere. Everything here takes and returns arrays."""
