"""The findings in plain words, for the top of the report and for the terminal."""
