"""One file for each model, named as the model is."""
