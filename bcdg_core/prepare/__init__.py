"""From the reports that were read to the points that are analysed."""
