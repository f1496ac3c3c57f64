"""The FMI master."""
