"""Fields that are exact on a grid: by circulant embedding, or from the eigenvectors along each axis."""
