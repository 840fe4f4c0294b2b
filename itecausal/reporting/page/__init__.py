"""The report's page: its tables, its figures and their templates."""
