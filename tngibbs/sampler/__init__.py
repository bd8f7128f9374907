"""From a Hamiltonian to a protocol: envelopes, jump operators, channels and their order."""
