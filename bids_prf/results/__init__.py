"""The result class, its store in memory or on disk, and the upgrade of old formats."""
