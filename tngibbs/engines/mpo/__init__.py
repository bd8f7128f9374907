"""The density operator as a matrix product in the Pauli basis."""
