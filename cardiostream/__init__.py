"""Streaming ECG monitoring."""
