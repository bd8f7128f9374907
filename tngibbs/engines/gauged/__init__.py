"""Networks with one tensor on each site, in the simple-update gauge: PEPOs and infinite chains."""
