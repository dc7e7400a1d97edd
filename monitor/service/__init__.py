"""The daemon and the scheduled check: configuration, store, feeds in, alerts out."""
