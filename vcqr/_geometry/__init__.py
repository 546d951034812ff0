"""The space that the index lies in: distances, kernel weights, grids and units."""
