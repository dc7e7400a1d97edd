"""The path from a reading to a signal, for one series. No I/O and no clock."""
