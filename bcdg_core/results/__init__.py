"""Reading and showing what was published: archives, series, exports, maps and the viewer."""
