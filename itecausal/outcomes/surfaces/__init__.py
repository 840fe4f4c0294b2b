"""Internal: regression surfaces with a normal posterior, and the models made of them."""
