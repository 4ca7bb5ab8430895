"""What was on the screen: the stimulus file, its readers, and frames in degrees and seconds."""
