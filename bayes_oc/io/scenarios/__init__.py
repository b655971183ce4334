"""Files of forcing and of emissions."""
