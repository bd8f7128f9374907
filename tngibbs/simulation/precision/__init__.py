"""`engine.precision`: how each engine reaches an error in the energy density, and checks it."""
