"""Records of bursts, their summary, and the verdict."""
