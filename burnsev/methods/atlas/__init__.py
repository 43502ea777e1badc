"""The Portuguese Burn Severity Atlas (Jahanianfard et al. 2025): the nearest pairs of scenes."""
