"""Settings, inputs, windows and the training data. Inputs are resolved here, once."""
