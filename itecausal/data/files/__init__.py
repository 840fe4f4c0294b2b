"""Internal: reading the tables that users bring, and writing results safely."""
