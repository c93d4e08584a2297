"""Hofbauer, Haselmayr, Bernhard and Huemer, arXiv:2003.04591, recomputed from its equations."""
