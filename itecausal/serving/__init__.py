"""A saved model as a web page and as JSON, on this computer alone."""
