"""Semicoarsened multigrid in lanes, for the systems of a tensor grid."""
