"""Named arrays: NPZ and MATLAB."""
