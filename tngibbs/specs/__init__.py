"""What users write: the spec's tables, and reading them from TOML."""
