"""The numbers that the report and the commands give, each computed once."""
