"""The central station."""
