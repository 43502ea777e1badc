"""The steps that methods share: windows, zones, blocks, the offset, delineation and the layers."""
