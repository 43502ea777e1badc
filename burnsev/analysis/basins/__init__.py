"""The basins that drain a burn, how likely each is to give a debris flow, and what lies below it."""
