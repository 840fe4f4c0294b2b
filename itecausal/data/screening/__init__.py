"""What in a table would be misread without a word: its rows, its values and its design."""
