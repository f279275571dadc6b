"""Statistics of series: the accuracy of positions, and the stability, links and calibration of clocks."""
