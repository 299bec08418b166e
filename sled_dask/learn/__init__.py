"""Learning from reviewed outlines: the training here, and the model that a run uses in `model/`."""
