"""The density operator as a network with the shape of the lattice, in the Pauli basis."""
