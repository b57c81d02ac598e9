"""Tables of text, however a spreadsheet, a logger or an instrument saved them."""
