"""The pRF as a library: models, their fitter, the HRF, and what locations tell together."""
