"""Tables as people, spreadsheets and data services write them."""
