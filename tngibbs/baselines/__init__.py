"""True Gibbs values, by classical methods."""
