"""Places that an alert can be delivered to, one a file."""
