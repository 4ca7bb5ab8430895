"""Eye tracking: reading it, judging fixation, and moving the stimulus onto the retina."""
