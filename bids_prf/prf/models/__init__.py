"""The pRF models, one a file. A file here that sets MODEL is found by its name; see docs/adding-a-model.md."""
