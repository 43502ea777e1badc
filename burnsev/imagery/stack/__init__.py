"""From scenes to a lazy array of their raw numbers on one grid."""
