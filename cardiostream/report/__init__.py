"""What `analyze` tells people: the summary, the Holter report, exports and past examinations."""
