"""From files as they come to one row per patient: filters, joins and long visits."""
