"""The computer that a job runs on: its files, locks, memory, threads, signals and workers."""
