"""Alerts: their types, the rules that raise them, their life cycle and their delivery."""
