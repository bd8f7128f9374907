"""The infinite chain, as a unit cell of matrix-product tensors."""
