"""Reading tables as people, spreadsheets and instruments save them."""
