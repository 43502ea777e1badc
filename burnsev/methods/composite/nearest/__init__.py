"""The statistic `nearest`: each pixel is measured between its clear looks on either side of its burn."""
