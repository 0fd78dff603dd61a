"""Signal processing and fitted models: arrays in, facts out."""
