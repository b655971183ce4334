"""Tables in text files and spreadsheets: their layout, cells, headers, times and units."""
