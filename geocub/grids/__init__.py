"""Gridded data: finding the cells, their overlap with regions, and sums over them."""
