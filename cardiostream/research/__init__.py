"""Cohort studies: features of each patient, set against their outcomes."""
