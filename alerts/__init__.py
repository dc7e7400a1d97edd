"""Alert records and their delivery to receivers."""
