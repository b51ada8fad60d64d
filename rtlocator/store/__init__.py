"""Events on disk: reports, waveforms, settings and the outbox, in one SQLite file."""
