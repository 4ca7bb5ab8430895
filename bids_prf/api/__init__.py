"""The public functions: arrays, images or paths in, a result out, by the same steps as the commands."""
